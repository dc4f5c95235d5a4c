"""The scorecards as estimators."""

import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ssi.applicability.conditions import Applicability
from ssi.boosting.losses import probabilities
from ssi.data.columns import DataWarning, read_numbers
from ssi.data.schema import Schema
from ssi.data.wild import is_wild
from ssi.numerics.threads import in_threads
from ssi.prediction.base import BasePredictor
from ssi.prediction.classifier import SSIClassifier
from ssi.prediction.features import PredictorRows
from ssi.prediction.folds import Fold, scored_rows
from ssi.prediction.regressor import SSIRegressor
from ssi.prediction.scorecard.card import Card, Scale
from ssi.prediction.scorecard.evidence import contradicted, information_value
from ssi.prediction.scorecard.fitting import Sample, fit_card
from ssi.prediction.scorecard.gaps import make_layout, position_of
from ssi.prediction.scorecard.sql import card_sql, quoted
from ssi.prediction.training import FittedForm, Training
from ssi.storage import stored

_SIGNS = {"up": 1, "down": -1}
_POINTS = {"at": 600, "odds": 50, "double": 20}


class BaseScorecard(BasePredictor):
    """What the two scorecards share. Their parameters and attributes are these.

    Parameters
    ----------
    directions : dict or None
        "up" or "down" by column: how the prediction may move when that column alone rises.
    sources : dict or None
        The columns of each source. A row with none of them is "absent" from it.
    applicability : Applicability or None
        Gives each reason for not applying a bin. `X` is then `applicability.normalise(X)`.
    random_state : int, RandomState or None
        Seeds the folds. None is 0, so that a fit repeats.
    n_jobs : int or None
        Threads for the folds; -1 for all cores. The result does not depend on it.

    Attributes
    ----------
    card_ : the base points, and then a row for each bin of each column that has points.
    columns_ : the names of the columns that have points, most important first.
    information_values_ : what each column tells alone, as a Series.
    contradicted_ : the columns whose direction the data plainly contradict, given the others.
    cv_error_ : the error on fitted rows, each scored by a card that had not seen it.
    """

    imputer = None
    information_values_: pd.Series

    def __init__(
        self,
        directions: Mapping[Any, str] | None = None,
        sources: Mapping[str, Sequence[Hashable]] | None = None,
        applicability: Applicability | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.directions = directions
        self.sources = sources
        self.applicability = applicability
        self.random_state = random_state
        self.n_jobs = n_jobs

    @property
    def card_(self) -> pd.DataFrame:
        return self._card.table(self.schema_.names)

    @property
    def columns_(self) -> list[Hashable]:
        return [self.schema_.names[line.binning.column] for line in self._card.lines]

    def predict_points(self, X: Any) -> np.ndarray:
        """Return the sum of each row's points."""
        parts = [self._card.points(self._rows(batch).observed) for batch in self._batches(X)]
        return np.concatenate([np.empty(0), *parts])

    def untried_gaps(self, X: Any) -> pd.DataFrame:
        """Flag, for each of `columns_`, the gaps of a kind that too few fitted rows had.

        Their points are neutral, and say nothing of the rows that have such a gap.
        """
        parts = [np.empty((len(self._card.lines), 0), bool)]
        for batch in self._batches(X):
            values = self._rows(batch, warns=False).observed
            flags = [line.is_untried(values) for line in self._card.lines]
            parts.append(np.array(flags, bool).reshape(len(flags), len(values)))
        columns = pd.Index(self.columns_, tupleize_cols=False)
        return pd.DataFrame(np.hstack(parts).T, X.index if hasattr(X, "loc") else None, columns)

    def contributions(self, X: Any) -> pd.DataFrame:
        """Return each column's effect, compared with its typical value, and last the `baseline`.

        A row adds up to its prediction, or to the log odds of the second class.
        """
        parts = [self._card.effects(self._rows(batch).observed) for batch in self._batches(X)]
        return self._contribution_table(X, parts)

    def sql(self, expressions: Mapping[Any, str] | None = None) -> str:
        """Return a DuckDB expression for `predict_points`, on a table with the columns of `X`.

        `expressions` maps a column's name to SQL that is used in its place.
        """
        card, cells = self._card, [quoted(name) for name in self.schema_.names]
        for name, expression in (expressions or {}).items():
            cells[position_of(self.schema_, name, "expressions")] = f"({expression})"
        return card_sql(card, cells)

    @property
    def _card(self) -> Card:
        check_is_fitted(self, "cv_error_")
        assert isinstance(self.model_, Card)
        return self.model_

    def _scale(self) -> Scale | None:
        return None

    def _fit_form(self, training: Training, folds: list[Fold]) -> FittedForm:
        scale, signs = self._scale(), self._signs()
        if scale and scale.factor > 0:  # the first class is the positive one
            signs = {column: -sign for column, sign in signs.items()}
        applicability = self.applicability or Applicability()
        layout = make_layout(self.schema_, signs, self.sources or {}, applicability)
        if empty := [column.name for column in self.schema_.columns if column.empty]:
            message = f"The columns {empty} have no observed value, so their values get no points."
            warnings.warn(message, DataWarning, stacklevel=2)
        if not training.n_classes:
            folds = [fold.without(is_wild(training.response)) for fold in folds]

        def predict(fold: Fold) -> np.ndarray:
            card = fit_card(Sample.of(training, fold.train), layout, scale).card
            scores = card.scores(PredictorRows(*[training.values[fold.scored]] * 2))
            return probabilities(scores) if training.n_classes else scores

        predicted = np.vstack(list(in_threads(predict, folds, self.n_jobs)))
        sample = Sample.of(training, np.union1d(folds[0].train, folds[0].scored))
        fit, names = fit_card(sample, layout, scale), self.schema_.names
        values = [information_value(sample, layout, j) for j in range(len(names))]
        index = pd.Index(names, tupleize_cols=False)
        self.information_values_ = pd.Series(values, index, float, "information_value")
        self.contradicted_ = [names[j] for j in contradicted(fit, signs)]
        return FittedForm(None, fit.card, None, scored_rows(folds), predicted)

    def _signs(self) -> dict[int, int]:
        signs = {}
        for name, direction in (self.directions or {}).items():
            j = position_of(self.schema_, name, "directions")
            if direction not in tuple(_SIGNS):
                raise ValueError(f"The direction of {name!r} is {direction!r}. Use 'up' or 'down'.")
            if self.schema_.columns[j].levels:
                raise ValueError(f"{name!r} is a category, and only a number has a direction.")
            signs[j] = _SIGNS[direction]
        return signs

    def _rows(self, X: pd.DataFrame, warns: bool = True) -> PredictorRows:
        """Encode rows as the schema does, but with the declared levels that no fitted row had."""
        names, given = self.schema_.names, dict(X.items())
        if len(given) < len(names):
            self.schema_.encode(X.iloc[:0].astype(object))  # warns of the columns, or refuses
        values = np.full((len(X), len(names)), np.nan, order="F")
        for j, (name, levels) in enumerate(zip(names, self._card.levels, strict=True)):
            if name in given and levels is None:
                values[:, j] = read_numbers(name, given[name])
            elif name in given and levels is not None:
                values[:, j] = _codes(name, given[name], levels, warns)
        return PredictorRows(values, values)

    def _without_rows(self, X: pd.DataFrame, leaving: np.ndarray, schema: Schema) -> Self:
        """Return a copy that has forgotten the `leaving` ones of the fitted rows `X`."""
        cleaned, values = copy(self), self._rows(X).observed
        lines = [line.forget(values[leaving], values[~leaving]) for line in self._card.lines]
        cleaned.model_, cleaned.schema_ = replace(self._card, lines=lines), schema
        return cleaned


@stored("scorecard-regressor")
class ScorecardRegressor(BaseScorecard, SSIRegressor):
    """Predict a number as a sum of points in its own units. See `BaseScorecard`."""

    def _confined(self, predicted: np.ndarray) -> np.ndarray:
        return predicted  # the sum of the points, even where the response cannot follow


@stored("scorecard-classifier")
class ScorecardClassifier(BaseScorecard, SSIClassifier):
    """Predict one of two classes from a sum of points. See `BaseScorecard`, and:

    Parameters
    ----------
    positive : a class or None
        The class that `directions` and the card's rates refer to. None is the later one.
    points : dict or None
        A row has `at` points (600) at `odds` (50) to 1 against the positive class, and `double`
        (20) more points double those odds.
    """

    def __init__(
        self,
        directions: Mapping[Any, str] | None = None,
        sources: Mapping[str, Sequence[Hashable]] | None = None,
        applicability: Applicability | None = None,
        positive: Any = None,
        points: Mapping[str, float] | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(directions, sources, applicability, random_state, n_jobs)
        self.positive = positive
        self.points = points

    @property
    def card_(self) -> pd.DataFrame:
        table = super().card_
        if self._card.scale.factor > 0:
            table["observed"] = 1 - table["observed"]
        return table.astype({"points": float if self._card.scale.digits else int})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _scale(self) -> Scale:
        classes = self.classes_.tolist()
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes, so merge "
                "them into two, or use SSIClassifier."
            )
        if self.positive is not None and self.positive not in classes:
            raise ValueError(f"positive is {self.positive!r}, but the classes are {classes}.")
        at, odds, double, *unknown = {**_POINTS, **(self.points or {})}.values()
        if unknown or not (np.isfinite([at, odds, double]).all() and min(odds, double) > 0):
            raise ValueError(
                f"points is {self.points!r}. It takes 'at', and 'odds' and 'double' above 0."
            )
        factor = double / math.log(2)
        # Whole points would be too coarse if fewer than ten of them doubled the odds.
        digits = max(1 - math.floor(math.log10(double)), 0)
        sign = 1 if self.positive is not None and self.positive == classes[0] else -1
        return Scale(at - factor * math.log(odds), sign * factor, digits)


def _codes(name: Hashable, cells: pd.Series, levels: tuple, warns: bool) -> np.ndarray:
    """Return each cell's position in `levels`. Any other level is a gap."""
    known = {level: code for code, level in enumerate(levels)}
    positions, given = pd.factorize(cells.array)
    if warns and levels and (unseen := [level for level in given.tolist() if level not in known]):
        message = (
            f"Column {name!r} has {len(unseen)} level(s) not seen at fit, such as {unseen[0]!r}. "
            "They count as gaps."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return np.array([*(known.get(level, np.nan) for level in given.tolist()), np.nan])[positions]
