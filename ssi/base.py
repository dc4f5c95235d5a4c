"""What both imputers share: scikit-learn's conventions, input checks and output types."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from traceback import walk_stack
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from ssi.cells.gaps import UNKNOWN
from ssi.cells.spelling import fold
from ssi.data.columns import DataWarning, FittedColumn
from ssi.data.frames import has_names, like, to_pandas
from ssi.data.schema import Schema, align_response, as_frame, number_keys
from ssi.data.table import ColumnExplanation, Table
from ssi.data.wild import Fences, response_name
from ssi.numerics.sharing import fitted_once
from ssi.relations import NO_RELATIONS, Relations, find_relations
from ssi.relations.blanks import warn_of_blanks, warn_of_conditions
from ssi.relations.finding import conditions_in

_EXPLAINED = ["row", "column", "value", "spread", "probabilities", "donors", "weights"]


class BaseImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC):
    """An imputer whose subclass sees only a `Table`.

    A column with nothing observed at fit is kept from the subclass; `usable_` lists the others.
    What the subclass imputes is then held to the observed range, and rounded in whole columns.
    With `rules`, its results are made to keep the relations of the observed rows.
    """

    use_response: bool
    categorical: Iterable[Hashable] | None
    rules = False
    blank: Mapping[Hashable, str] | None = None
    # Defaults for a model that was saved without these attributes.
    relations_: Relations = NO_RELATIONS
    fences_ = Fences()

    @abstractmethod
    def _fit(self, table: Table) -> None:
        """Learn from `table`, in which every column has an observed value."""

    @abstractmethod
    def _fit_fill(self, table: Table) -> np.ndarray:
        """Learn from `table`, and return its values (n, p) with the gaps filled."""

    @abstractmethod
    def _fill(self, table: Table) -> np.ndarray:
        """Return the values (n, p) of new rows with the gaps filled."""

    @abstractmethod
    def _explain(self, table: Table, n_donors: int) -> Iterable[ColumnExplanation]:
        """Explain the gaps of `table`, a column at a time."""

    @property
    def rules_(self) -> list[str]:
        """The relations that were found in the observed rows, and that filled rows keep."""
        check_is_fitted(self, "schema_")
        return self.relations_.texts

    def fit(self, X: Any, y: Any = None, key: Any = None) -> Self:
        """Learn from the covariates `X` and the response `y`. Both may have gaps.

        `key` names each row's person, if some have several rows. Keep those in time order.
        """
        self._fit(self._prepared(self._learn_table(to_pandas(X), y, key)))
        return self

    def fit_transform(self, X: Any, y: Any = None, key: Any = None) -> Any:
        """Fit, and return `X` with its gaps filled.

        Unless `use_response` is False, an imputed cell carries its own row's response, so this
        differs from `fit(X, y).transform(X)` and should not be fed to a predictor of `y`.
        """
        table = self._learn_table(to_pandas(X), y, key)
        if table.response is not None and _is_pipeline_step() and np.isnan(table.values).any():
            warnings.warn(
                f"{type(self).__name__} fills these rows with the help of y, which the next step "
                "then learns to read back. New rows have no y, so its predictions will be poor. "
                "In a Pipeline, set use_response=False.",
                DataWarning,
                stacklevel=2,
            )
        prepared = self._prepared(table)
        return self._restore(X, table, self._finish(prepared, self._fit_fill(prepared)))

    def transform(self, X: Any) -> Any:
        """Return new rows with their gaps filled, each row on its own and without a response."""
        frame = to_pandas(X)
        table = self._read_table(frame)
        self._warn_of_wild_cells(table, frame)
        prepared = self._prepared(table)
        guesses = self._fill(prepared) if len(table) else table.values
        filled = self._restore(X, table, self._finish(prepared, guesses))
        if self._output_is_relabelled() and self.schema_.named and has_names(X):
            return filled[self.schema_.names] if frame is X else filled.select(self.schema_.names)
        return filled

    def complete(self, X: Any, y: Any = None, traits: np.ndarray | None = None) -> Any:
        """Fill more rows as `fit_transform` filled its own, each with the help of its response.

        Fit on a sample of a table that is too large to hold, and complete it block by block.
        `traits` are the `known_traits` of each row's person, from all of their rows.
        """
        table = self._read_table(to_pandas(X), y)
        prepared = self._with_traits(self._prepared(table), traits)
        guesses = self._fill(prepared) if len(table) else table.values
        return self._restore(X, table, self._finish(prepared, guesses), keep_unseen=True)

    def known_traits(self, X: Any, traits: np.ndarray | None = None) -> np.ndarray:
        """Return a number for each row and trait, or NaN unless the row shows or determines it."""
        prepared = self._with_traits(self._prepared(self._read_table(to_pandas(X))), traits)
        columns = [trait.column for trait in self.relations_.traits]
        return self.relations_.determine(prepared).values[:, columns]

    def not_applicable(self, X: Any, filled: Any) -> pd.DataFrame:
        """Flag the gaps of `X` that do not apply in its `filled` copy.

        These are skipped questions, unticked boxes, and the blanks that were declared so.
        `filled.mask(flags)` makes them empty again.
        """
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            values, completed = (self._read_table(table).values for table in (X, filled))
        flags = np.zeros((len(values), self.n_features_in_), dtype=bool)
        flags[:, self.usable_] = np.isnan(values) & self._stay_empty
        for blanks in self.relations_.blanks(values, completed):
            flags[blanks.rows, self.usable_[blanks.column]] = True
        frame = as_frame(filled)
        if not (self.schema_.named and has_names(filled)):
            return pd.DataFrame(flags, frame.index, frame.columns)
        named = pd.DataFrame(flags, frame.index, pd.Index(self.schema_.names, tupleize_cols=False))
        return named.reindex(columns=frame.columns, fill_value=False)

    def explain(self, X: Any, y: Any = None, n_donors: int = 5) -> pd.DataFrame:
        """Return a row for each imputed cell of `X`.

        The columns are `row` (its label in `X`), `column`, `value`, `spread` (a number's standard
        deviation), `probabilities` (a category's, by level), `donors` (positions among the fitted
        rows, the most influential first) and their `weights`. Pass `y` to explain the result of
        `fit_transform`, and leave it out to explain that of `transform`.
        """
        check_scalar(n_donors, "n_donors", Integral, min_val=1)
        table = self._read_table(X, y)
        cells = list(self._describe_gaps(table, n_donors)) if len(table) else []
        explained = pd.DataFrame(sorted(cells, key=lambda cell: cell[0]), columns=_EXPLAINED)
        explained["row"] = as_frame(X).index[explained["row"].to_numpy(np.intp)].to_flat_index()
        return explained

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _reads_response(self) -> bool:
        return self.use_response

    def _ignores_wild_cells(self) -> bool:
        return self.rules

    def _learn_table(self, X: Any, y: Any, key: Any) -> Table:
        self.schema_ = Schema.infer(X, self.categorical)
        empty = [column.name for column in self.schema_.columns if column.empty]
        if len(empty) == len(self.schema_.columns):
            raise ValueError("X has no observed value, so there is nothing to impute from.")
        if empty:
            message = f"The columns {empty} have no observed value. They are kept, and stay empty."
            warnings.warn(message, DataWarning, stacklevel=3)
        self.usable_ = np.flatnonzero([not column.empty for column in self.schema_.columns])
        self.n_features_in_ = len(self.schema_.columns)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in self.schema_.names):
            self.feature_names_in_ = np.array(self.schema_.names, dtype=object)
        self.response_: FittedColumn | None = None
        if y is not None and self._reads_response():
            response = FittedColumn.infer("y", align_response(X, y))
            self.response_ = None if response.empty else response
        table = self._read_table(X, y, key)
        self.fences_ = Fences.of(table)
        self._warn_of_wild_cells(table, X, y)
        self.relations_, tamed = NO_RELATIONS, self.fences_.tame(table)
        declared, found, columns = self._declared_blanks(), None, self._columns
        given = tamed.values, tamed.key, columns, list(declared), self.rules
        if "blank" in self.get_params(deep=False):  # Otherwise nothing could end the warning.
            searched = tamed if self.rules else replace(tamed, key=None)
            found = fitted_once(lambda: conditions_in(columns, searched, declared), *given)
            warn_of_conditions(found, as_frame(X).index, self.rules)
        if self.rules:
            self.relations_ = fitted_once(
                lambda: find_relations(columns, tamed, declared, found), *given
            )
        return table

    def _declared_blanks(self) -> Mapping[Hashable, str]:
        declared = self.blank or {}
        if not isinstance(declared, Mapping):
            raise ValueError("`blank` maps a column to 'unknown', or to why it does not apply.")
        if strays := [name for name in declared if name not in self.schema_.names]:
            raise ValueError(f"`blank` names {strays}, which X does not have.")
        return declared

    @property
    def _stay_empty(self) -> np.ndarray:
        """Flag the columns of a `Table` whose blanks are declared not to apply."""
        meanings = ((self.blank or {}).get(column.name, UNKNOWN) for column in self._columns)
        return np.array([fold(str(meaning)) != UNKNOWN for meaning in meanings])

    @property
    def _columns(self) -> list[FittedColumn]:
        """The columns that a `Table` has: all but the empty ones."""
        return [self.schema_.columns[j] for j in self.usable_]

    def _prepared(self, table: Table) -> Table:
        """Return `table` for the subclass: no wild cell, and a person's traits in all their rows.

        Other gaps that a rule determines stay gaps. Whether a rule determines a gap depends on its
        value, so a model that learned from those values would be biased.
        """
        tamed = self.fences_.tame(table) if self._ignores_wild_cells() else table
        return self.relations_.share_traits(tamed)

    def _with_traits(self, table: Table, traits: np.ndarray | None) -> Table:
        if traits is None:
            return table
        values, columns = table.values.copy(), [trait.column for trait in self.relations_.traits]
        values[:, columns] = np.where(np.isnan(values[:, columns]), traits, values[:, columns])
        return replace(table, values=values)

    def _warn_of_wild_cells(self, table: Table, X: Any, y: Any = None) -> None:
        names = [*(column.name for column in self._columns), response_name(y)]
        self.fences_.warn(table, names, as_frame(X).index)

    def _read_table(self, X: Any, y: Any = None, key: Any = None) -> Table:
        check_is_fitted(self, "schema_")
        if not has_names(X):
            self._check_width(as_frame(X).shape[1])
        values, n_levels = self.schema_.encode(X), self.schema_.n_levels[self.usable_]
        if len(self.usable_) < self.n_features_in_:
            values = values[:, self.usable_]
        people = None if key is None else number_keys(X, key)
        if y is None or self.response_ is None:
            return Table(values, n_levels, key=people)
        response = self.response_.encode(align_response(X, y))
        return Table(values, n_levels, response, self.response_.n_levels, people)

    def _check_width(self, width: int) -> None:
        if width != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )

    def _finish(self, table: Table, guesses: np.ndarray, is_draw: bool = False) -> np.ndarray:
        """Return the values with the `guesses` in their gaps, held to the range and the rules."""
        known = self.relations_.determine(table)
        filled = np.array(known.values, order="F")
        for j, column in enumerate(self._columns):
            gaps = np.isnan(filled[:, j])
            filled[gaps, j] = column.confine(guesses[gaps, j])
        self.relations_.reconcile(known, guesses, filled, is_draw)
        return filled

    def _restore(self, X: Any, table: Table, filled: np.ndarray, keep_unseen: bool = False) -> Any:
        """Return `X` with the gaps of its `table` taken from `filled`."""
        names = [column.name for column in self._columns]
        warn_of_blanks(self.relations_.blanks(table.values, filled), names)
        gaps = np.isnan(table.values) & ~self._stay_empty
        if len(self.usable_) < self.n_features_in_:
            # Empty columns are left alone, so any column can hold their place.
            places = np.zeros(self.n_features_in_, dtype=np.intp)
            places[self.usable_] = np.arange(len(self.usable_))
            gaps, filled = gaps[:, places], filled[:, places]
        return like(X, self.schema_.decode(to_pandas(X), gaps, filled, keep_unseen))

    def _output_is_relabelled(self) -> bool:
        """Whether `set_output` is on, which puts the fitted names on the columns by position."""
        # scikit-learn has no public way to read an estimator's own choice.
        chosen = getattr(self, "_sklearn_output_config", {})
        return chosen.get("transform", get_config()["transform_output"]) != "default"

    def _describe_gaps(self, table: Table, n_donors: int) -> Iterator[tuple[Any, ...]]:
        prepared = self._prepared(table)
        parts, guesses = list(self._explain(prepared, n_donors)), prepared.values.copy()
        for part in parts:
            guesses[part.rows, part.column] = part.values
        filled, gaps = self._finish(prepared, guesses), np.isnan(table.values) & ~self._stay_empty
        determined = gaps & ~np.isnan(self.relations_.determine(prepared).values)
        guessed = gaps & ~determined
        parts = [part.take(guessed[part.rows, part.column]) for part in parts]
        for j in np.flatnonzero(determined.any(axis=0)).tolist():
            rows = np.flatnonzero(determined[:, j])
            parts.append(ColumnExplanation.certain(j, rows, filled[rows, j], table.n_levels[j]))
        for part in sorted(parts, key=lambda part: part.column):
            column = self.schema_.columns[self.usable_[part.column]]
            yield from _describe(column, replace(part, values=filled[part.rows, part.column]))


def _is_pipeline_step() -> bool:
    """Whether a Pipeline, FeatureUnion or ColumnTransformer is fitting the caller as a step."""
    # scikit-learn has no public way to tell, and all three fit a step through this function.
    return any(frame.f_code.co_name == "_fit_transform_one" for frame, _ in walk_stack(None))


def _describe(column: FittedColumn, part: ColumnExplanation) -> Iterator[tuple[Any, ...]]:
    values = column.decode(part.values).tolist()
    for i, row in enumerate(part.rows):
        spread = np.nan if part.spread is None else float(part.spread[i])
        shares = None
        if part.probabilities is not None and column.levels is not None:
            shares = dict(zip(column.levels, part.probabilities[i].tolist(), strict=True))
        shown = part.weights[i] > 0
        donors, weights = part.donors[i, shown].tolist(), part.weights[i, shown].tolist()
        yield row, column.name, values[i], spread, shares, donors, weights
