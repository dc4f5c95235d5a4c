"""A predictor as it is published: raw rows in, predictions in the response's units out.

Every saved MLflow model names this module as its loader, so it must keep its name.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability.conditions import NONE, Applicability
from ssi.applicability.new_rows import apply_conditions
from ssi.cells.csv_requests import guard_csv_parser
from ssi.cells.new_levels import UNSEEN
from ssi.cells.new_rows import Reading, Remark, read_rows, warnings_of
from ssi.cells.rules import RowRules
from ssi.data import outputs
from ssi.derived.columns import Derivations
from ssi.derived.new_rows import apply_derivations
from ssi.evaluation.metrics import prediction_losses
from ssi.prediction.decisions import Decisions
from ssi.prediction.reasons import NEGLIGIBLE, Adverse, Reasons, Wording, by_cause, main_reasons
from ssi.prediction.scorecard.estimators import BaseScorecard
from ssi.storage import load, stored

REASONS = "reasons"  # the parameter of a request
NO_VALUE = "the row has no usable value, so its score says nothing about it"
UNTRIED = "is unknown, which the scorecard has hardly seen, so it gets neutral points"
MOSTLY_UNTRIED = "most are unknown, which the scorecard has hardly seen, so its score says little"
# Of a reason that is put into words: in log odds, or as a share of a number's typical error.
_LEAST_EFFECT = 0.05


@stored("published-model")
@dataclass(frozen=True)
class Model:
    predictor: Any  # a fitted SSIRegressor, SSIClassifier or scorecard
    levels: dict[str, tuple[str, ...] | None]  # for each column that it reads; None for a number
    on_log_scale: bool = False
    level: float = 0.9
    limit_multiple: float | None = None
    limit_of: str = "prediction"
    applicability: Applicability = field(default_factory=Applicability)
    rules: RowRules | None = None  # None in a model from release 0.1
    positive: str | None = None  # of two classes
    adverse: Adverse | None = None
    # For each covariate, the settings that it was built with. Empty up to release 0.2.
    definitions: dict[str, dict[str, str]] = field(default_factory=dict)
    derivations: Derivations = field(default_factory=Derivations)
    decisions: Decisions | None = None
    wording: Wording | None = None  # None in a project that has no use for texts of reasons
    has_all_records: bool = False  # of an evaluation model: its imputer has the held-out ones too

    @property
    def is_scorecard(self) -> bool:
        return isinstance(self.predictor, BaseScorecard)

    @property
    def is_classifier(self) -> bool:
        return hasattr(self.predictor, "predict_proba")

    @property
    def classes(self) -> list[str]:
        return list(self.predictor.classes_) if self.is_classifier else []

    @property
    def effects_on(self) -> str:
        """The scale of the reasons' effects, in words."""
        if len(self.classes) == 2:
            return f"the log odds of '{self.positive or self.classes[1]}'"
        if self.classes:
            return "the log odds of the predicted class"
        return "the logarithm of the prediction" if self.on_log_scale else "the prediction"

    def predict(self, rows: Any, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The `scores` of raw rows, their reasons if `params` asks for them, and `warnings`."""
        asked = isinstance(params, Mapping) and bool(params.get(REASONS))
        return self.answer(self.read(rows), with_reasons=asked)

    def read(self, rows: Any, decimal: str | None = None) -> Reading:
        """Parse and check raw rows. A cell is left empty if it is unknown or does not apply."""
        rules = self.rules or RowRules()
        reading = read_rows(pd.DataFrame(rows), self.levels, rules, decimal)
        if self.applicability:
            reading = apply_conditions(reading, self.applicability.among(self.levels), rules)
        if self.derivations.columns:
            reading = apply_derivations(reading, self.derivations, rules)
        remarks = [*reading.remarks, *self._unlearned(reading.covariates)]
        if (rows := self._has_no_value(reading.covariates)).any():
            remarks.append(Remark("unsound", "all columns", NO_VALUE, rows))
        if self.is_scorecard:
            remarks += self._on_untried_gaps(reading.covariates, remarks, ~rows)
        return replace(reading, remarks=tuple(remarks))

    def answer(self, reading: Reading, with_reasons: bool = False) -> pd.DataFrame:
        """Score rows that were read, and add their `warnings`.

        JSON has no infinity, so a figure that overflows is left empty, with a warning.
        """
        answers, remarks = self.scores(reading.covariates), list(reading.remarks)
        for name in answers.select_dtypes("number"):
            if (overflows := ~np.isfinite(answers[name].to_numpy())).any():
                answers[name] = answers[name].mask(overflows).astype("Float64")
                remarks.append(Remark("absent", name, "is too large to give", overflows))
        for remark in remarks:
            if self.decisions and remark.kind == "unsound":
                answers.loc[remark.rows, outputs.DECISION] = self.decisions.undecided
        last = {name: answers.pop(name).array for name in outputs.LAST if name in answers}
        if with_reasons:
            reasons = self.reasons(reading.covariates)
            answers, last = answers.assign(**reasons.columns()), last | reasons.text_columns()
        answers[outputs.WARNINGS] = pd.array(warnings_of(remarks, len(answers)), dtype="str")
        return answers.assign(**last)

    @np.errstate(over="ignore")
    def scores(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """`prediction`, `low`, `high` and perhaps `limit`; or `prediction` and probabilities.

        Any `points` and `decision` follow. The `covariates` are taken as they are: typed, with all
        columns, and checked by no rule.
        """
        inputs = self._seen(covariates)
        scores = self._predictions(inputs)
        if self.is_scorecard:
            scores[outputs.POINTS] = self.predictor.predict_points(inputs)
        if self.decisions:
            name = f"{outputs.PROBABILITY_PREFIX}{self.positive}"
            score = scores[name if self.classes else outputs.PREDICTION].to_numpy(float)
            is_unsound = np.isinf(score) | self._has_no_value(covariates)
            if self.is_scorecard:
                is_unsound |= _is_most(self.predictor.untried_gaps(inputs))
            sound = np.where(is_unsound, np.nan, score)
            scores[outputs.DECISION] = pd.array(self.decisions.of(sound), dtype="str")
        return scores

    def _predictions(self, inputs: pd.DataFrame) -> pd.DataFrame:
        if self.is_classifier:
            probabilities = self._modelled(inputs)
            likeliest = probabilities.idxmax(axis=1).rename(outputs.PREDICTION)
            named = probabilities.add_prefix(outputs.PROBABILITY_PREFIX)
            return pd.concat([likeliest, named], axis=1)
        answers = self.predictor.predict_with_interval(inputs, self.level)
        result = pd.DataFrame(
            answers, inputs.index, [outputs.PREDICTION, outputs.LOW, outputs.HIGH]
        )
        if self.on_log_scale:
            result = np.exp(result)
        if self.limit_multiple is not None:
            result[outputs.LIMIT] = (self.limit_multiple * result[self.limit_of]).clip(lower=0)
        return result

    def reasons(self, covariates: pd.DataFrame) -> Reasons:
        """Each row's main reasons, for covariates as `read` gives them."""
        self.require_a_direction()
        effects, known = self.effects(covariates), self.with_derived(covariates).copy(deep=False)
        if self.classes and self.positive == self.classes[0]:
            effects = -effects
        for remark in self._unlearned(covariates):
            known[remark.column] = known[remark.column].mask(remark.rows)
        scale = 1.0 if self.classes else math.sqrt(self.predictor.cv_error_)
        least = _LEAST_EFFECT * scale if self.wording else NEGLIGIBLE
        rules = self.rules or RowRules()
        return main_reasons(effects, known, rules, self.adverse, self.wording, least)

    def effects(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """Each column's contribution. That of a cell which does not apply goes to its reason."""
        contributions = self.predictor.contributions(self._seen(covariates)).iloc[:, :-1]
        applicability = self.applicability.among(contributions)
        moved = by_cause(contributions, self.with_derived(covariates), applicability)
        return pd.DataFrame(moved, covariates.index)

    def with_derived(self, covariates: pd.DataFrame) -> pd.DataFrame:
        return self.derivations.added_to(covariates)

    def require_a_direction(self) -> None:
        """Raise unless it is clear which scores `adverse` means."""
        if self.adverse and len(self.classes) > 2:
            raise ValueError(
                "prediction.adverse needs a number or two classes, and this model has "
                f"{len(self.classes)}. Leave it out to get reasons."
            )
        if self.adverse and self.classes and self.positive is None:
            raise ValueError(
                "This model does not say which class prediction.adverse refers to. "
                f"Set response.positive to '{self.classes[0]}' or '{self.classes[1]}'."
            )

    def losses(self, rows: pd.DataFrame, target: pd.Series) -> NDArray[np.float64]:
        """Each row's squared error on the modelled scale, or its log loss."""
        return np.asarray(prediction_losses(target, self._modelled(self.inputs(rows))))

    def inputs(self, rows: pd.DataFrame) -> pd.DataFrame:
        """What `predictor` sees: codes are decoded, and a cell that does not apply is no gap."""
        return self._seen(self.read(rows).covariates)

    def _seen(self, covariates: pd.DataFrame) -> pd.DataFrame:
        inputs = self.applicability.inputs(self.with_derived(covariates))
        return inputs.filter(self.predictor.schema_.names)

    def _modelled(self, inputs: pd.DataFrame) -> Any:
        if not self.is_classifier:
            return self.predictor.predict(inputs)
        return pd.DataFrame(self.predictor.predict_proba(inputs), inputs.index, self.classes)

    def _has_no_value(self, covariates: pd.DataFrame) -> np.ndarray:
        """Flag the rows that say nothing about their record. Having no rows in a source is none."""
        is_known = dict(zip(covariates, covariates.notna().to_numpy().T.copy(), strict=True))
        for presence in self.applicability.presences:
            has_rows = (covariates[presence.reason] != NONE).to_numpy()
            for name in {presence.reason, *presence.zeros} & is_known.keys():
                is_known[name] &= has_rows
        return ~np.any(list(is_known.values()), axis=0)

    def _on_untried_gaps(
        self, covariates: pd.DataFrame, earlier: list[Remark], among: np.ndarray
    ) -> list[Remark]:
        """Remark on gaps whose points a card could not learn, unless the cell has a remark."""
        untried = self.predictor.untried_gaps(self._seen(covariates))
        is_most = _is_most(untried)
        remarks = [Remark("unsound", "the card's columns", MOSTLY_UNTRIED, among & is_most)]
        for name, flags in untried.items():
            told = np.any([is_most, *(one.rows for one in earlier if one.column == name)], axis=0)
            remarks.append(Remark("doubt", name, UNTRIED, among & ~told & flags.to_numpy()))
        return [remark for remark in remarks if remark.rows.any()]

    def _unlearned(self, covariates: pd.DataFrame) -> Iterator[Remark]:
        """Remark on declared levels that no fitted row had. To the predictor they are gaps."""
        for column in self.predictor.schema_.columns:
            if levels := set(self.levels.get(column.name) or ()) - set(column.levels or ()):
                rows = covariates[column.name].isin(levels).to_numpy()
                if rows.any():
                    yield Remark("doubt", column.name, UNSEEN, rows)


def _is_most(flags: pd.DataFrame) -> np.ndarray:
    return 2 * flags.to_numpy().sum(axis=1) > flags.shape[1]


def _load_pyfunc(path: str) -> Model:
    """MLflow's entry point."""
    guard_csv_parser()
    return load(path)
