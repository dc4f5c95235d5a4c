"""Any of our imputers, on a table in which some cells do not apply."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator, clone

from ssi.applicability.conditions import Applicability
from ssi.relations.blanks import declared_columns
from ssi.storage import stored


@stored("applicable-imputer")
class ApplicableImputer(BaseEstimator):
    """Wraps `imputer`, so that the cells that do not apply stay empty.

    `imputer` sees such a cell as a gap, so it is no donor. The value that it fills in is removed
    again, also where the reason itself was imputed.
    """

    def __init__(self, imputer: Any = None, applicability: Applicability | None = None) -> None:
        self.imputer = imputer
        self.applicability = applicability

    @property
    def rules_(self) -> list[str]:
        return self.imputer_.rules_

    def fit_transform(self, X: pd.DataFrame, y: Any = None, key: Any = None) -> pd.DataFrame:
        self.imputer_ = clone(self.imputer)
        with self._given(X) as given:
            filled = self.imputer_.fit_transform(given, y, key)
        self.usual_reasons_ = self._conditions.usual_reasons(filled)
        return self._conditions.clear_inapplicable(given, filled, self.usual_reasons_)

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        with self._given(X) as given:
            filled = self.imputer_.transform(given)
        return self._conditions.clear_inapplicable(given, filled, self.usual_reasons_)

    def complete(self, X: pd.DataFrame, y: Any = None, traits: Any = None) -> pd.DataFrame:
        with self._given(X) as given:
            filled = self.imputer_.complete(given, y, traits)
        return self._conditions.clear_inapplicable(given, filled, self.usual_reasons_)

    def explain(self, X: pd.DataFrame, y: Any = None, n_donors: int = 5) -> pd.DataFrame:
        """As `BaseImputer.explain`, for the cells that apply. Rows of `X` have distinct labels."""
        with self._given(X) as given:
            cells = self.imputer_.explain(given, y, n_donors)
        filled = given.astype(object)
        for row, column, value in cells[["row", "column", "value"]].itertuples(index=False):
            filled.loc[row, column] = value
        filled = self._conditions.clear_inapplicable(given, filled, self.usual_reasons_)
        values = [filled.loc[place] for place in zip(cells["row"], cells["column"], strict=True)]
        return cells.assign(value=values).dropna(subset="value").reset_index(drop=True)

    @property
    def _conditions(self) -> Applicability:
        return self.applicability or Applicability()

    @contextmanager
    def _given(self, X: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Yield `X` for the inner imputer, which need not warn of what was declared."""
        with declared_columns(condition.column for condition in self._conditions.conditions):
            yield self._conditions.infer_reasons(X)


def with_applicability(applicability: Applicability, imputer: Any) -> Any:
    """An unfitted copy of `imputer`, wrapped only if some cell may not apply."""
    imputer = clone(imputer)
    if "blank" in imputer.get_params():
        imputer.set_params(**applicability.imputer_settings)
    return ApplicableImputer(imputer, applicability) if applicability else imputer


def inner_imputer(fitted: Any) -> Any:
    """The fitted imputer itself, without an `ApplicableImputer` around it."""
    return fitted.imputer_ if isinstance(fitted, ApplicableImputer) else fitted
