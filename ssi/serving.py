"""A predictor as it is published: raw rows in, predictions in the response's units out.

Every saved MLflow model names this module as its loader, so it must keep its name.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability import Applicability
from ssi.evaluation.metrics import prediction_losses
from ssi.storage import load, stored


@stored("published-model")
@dataclass(frozen=True)
class Model:
    predictor: Any  # a fitted SSIRegressor or SSIClassifier
    levels: dict[str, tuple[str, ...] | None]  # for each covariate; None for a number
    on_log_scale: bool = False
    level: float = 0.9
    limit_multiple: float | None = None
    limit_of: str = "prediction"
    applicability: Applicability = field(default_factory=Applicability)

    @property
    def is_classifier(self) -> bool:
        return hasattr(self.predictor, "predict_proba")

    def predict(self, rows: pd.DataFrame, params: object = None) -> pd.DataFrame:
        """`prediction`, `low`, `high` and perhaps `limit`; or `prediction` and probabilities.

        MLflow passes `params`; there are none.
        """
        covariates = self.inputs(rows)
        if self.is_classifier:
            probabilities = self._modelled(covariates)
            likeliest = probabilities.idxmax(axis=1).rename("prediction")
            return pd.concat([likeliest, probabilities.add_prefix("probability_")], axis=1)
        answers = self.predictor.predict_with_interval(covariates, self.level)
        result = pd.DataFrame(answers, covariates.index, ["prediction", "low", "high"])
        if self.on_log_scale:
            result = np.exp(result)
        if self.limit_multiple is not None:
            result["limit"] = (self.limit_multiple * result[self.limit_of]).clip(lower=0)
        return result

    def losses(self, rows: pd.DataFrame, target: pd.Series) -> NDArray[np.float64]:
        """Each row's squared error on the modelled scale, or its log loss."""
        return np.asarray(prediction_losses(target, self._modelled(self.inputs(rows))))

    def inputs(self, rows: pd.DataFrame) -> pd.DataFrame:
        """What `predictor` sees: codes are decoded, and a cell that does not apply is no gap."""
        rows = pd.DataFrame(rows)
        return self.applicability.inputs(self._covariates(rows), list(rows.columns))

    def _modelled(self, covariates: pd.DataFrame) -> Any:
        if not self.is_classifier:
            return self.predictor.predict(covariates)
        probabilities = self.predictor.predict_proba(covariates)
        return pd.DataFrame(probabilities, covariates.index, list(self.predictor.classes_))

    def _covariates(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = pd.DataFrame(rows)
        if self.levels.keys().isdisjoint(rows.columns):
            raise ValueError(f"The rows have none of the model's columns: {list(self.levels)}.")
        given = rows.reindex(columns=list(self.levels))
        return pd.DataFrame(
            {
                name: _numbers(given[name]) if levels is None else _labels(given[name], levels)
                for name, levels in self.levels.items()
            }
        )


def _load_pyfunc(path: str) -> Model:
    """MLflow's entry point."""
    return load(path)


def _numbers(values: pd.Series) -> pd.Series:
    try:
        # pandas would read a date or a duration as a count of ticks, but not as an object.
        plain = values.astype(object) if values.dtype.kind in "mM" else values
        return pd.to_numeric(plain).astype("float64")
    except (TypeError, ValueError) as error:
        raise ValueError(f"Column {values.name} must hold numbers: {error}") from None


def _labels(values: pd.Series, levels: Sequence[str]) -> pd.Series:
    """JSON and CSV turn the level '2' into 2 or 2.0. An unseen level becomes a gap."""
    codes, distinct = pd.factorize(values)
    places = {_plain(level): place for place, level in enumerate(levels)}
    places_of = [
        levels.index(it) if it in levels else places.get(_plain(it), -1) for it in distinct
    ]
    labels = pd.Categorical.from_codes(np.array([*places_of, -1])[codes], list(levels))
    return pd.Series(labels, index=values.index)


def _plain(label: object) -> str:
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    return text.removesuffix(".0")
