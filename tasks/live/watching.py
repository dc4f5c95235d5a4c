"""Score the records that are new to the model in use, and measure how it does on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from ssi.cells.spelling import fold
from ssi.serving import Model
from tasks.config import Config
from tasks.config.day_files import TABLE
from tasks.history.stored_day import StoredDay
from tasks.live import measuring
from tasks.live.decay import decay
from tasks.live.figures import Contest, Live
from tasks.live.stability import Population, Stability, stability
from tasks.modelling.assessment.figures import Quality
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored, as_read
from tasks.modelling.evaluation import finite
from tasks.modelling.fit import observed_cells
from tasks.modelling.policy import with_policy
from tasks.modelling.records import Records
from tasks.modelling.sampling import Sampling
from tasks.records.record_table import RESPONSE, RecordTable

_MOST_COMPARED = 20_000  # records in each population of the stability index
# The settings of `prediction` that need no new fit, and the figure that depends on each.
_FIGURE_BY_SETTING = {"decisions": "accepted", "level": "interval_coverage"}


@dataclass(frozen=True)
class Challenger:
    model: Model
    evaluation_model: Model
    its_day: StoredDay | None = None  # None for today's own fit, which has learned every response


@dataclass(frozen=True)
class Watch:
    """The model in use, beside today's records."""

    config: Config
    table: RecordTable
    its_day: StoredDay
    delivered: Mapping[str, date | None]  # the day of each delivery, by its label

    def live(self, challenger: Challenger | None) -> tuple[Live, pd.DataFrame]:
        """Return the live figures, and the table from which they can be computed again."""
        numbers, size = self._new_to(self.its_day), self.table.block_rows
        unlearned = self._new_to(challenger.its_day) if challenger and challenger.its_day else []
        blocks = [
            self._block(numbers[start : start + size], challenger, unlearned)
            for start in range(0, max(len(numbers), 1), size)
        ]
        facts, predicted, challenged = map(pd.concat, zip(*blocks, strict=True))
        weights = facts["weight"].rename(self.config.weight) if self.config.weight else None
        scored = self._scored(facts["response"], predicted, facts["group"], weights)
        keys = facts["key"].rename(self.config.key)
        table = scored.table(pd.concat([keys, scored.response, weights], axis=1))
        outcome, version = self._outcome, self.its_day.version
        error = (
            finite(scored.sampling.mean(measuring.losses(outcome, scored))) if len(scored) else None
        )
        then, now = vars(self.its_day.fit.model), vars(self._model)
        changed = tuple(name for name in _FIGURE_BY_SETTING if then[name] != now[name])
        live = Live(version.number, version.day, len(scored), error, changed)
        if not measuring.is_measurable(outcome, scored):
            return live, table
        findings, held_out = self.its_day.fit.findings, self._held_out()
        tested, assessment = findings.prediction_score, findings.assessment
        return replace(
            live,
            overall=measuring.segment("all", outcome, scored, tested.error),
            quality=measuring.unnamed_quality(outcome, scored),
            held_out=_comparable(assessment.quality, changed) if assessment else None,
            months=tuple(measuring.by_month(outcome, scored, facts["day"])),
            patterns=tuple(
                measuring.by_pattern(outcome, scored, facts["pattern"], tested.by_pattern)
            ),
            contest=self._contest(scored, challenged, challenger) if challenger else None,
            decay=() if held_out is None else decay(outcome, scored, held_out, facts["day"]),
        ), table

    def stability(self) -> Stability | None:
        """Compare the model's scores for today's records with those for its own day's."""
        its_day = self.its_day
        then = its_day.read(TABLE, its_day.sampled(_MOST_COMPARED / its_day.rows))
        names = [name for name in self._model.levels if name in self.config.covariates]
        before = Population(observed_cells(then, names), self._in_units(then))
        chosen = [self.table.numbers("true", keys, _MOST_COMPARED) for keys in ((), its_day.keys())]
        numbers = np.union1d(*chosen).astype(int)
        records = self.table.where("false", also=numbers.tolist())
        scores = self._in_units(_scores(self._model, records))
        now, newcomers = (
            Population(records.covariates[rows], scores[rows])
            for rows in (np.isin(numbers, some) for some in chosen)
        )
        return stability(before, now, newcomers)

    @cached_property
    def _model(self) -> Model:
        return with_policy(self.its_day.fit.model, self.config)

    @cached_property
    def _outcome(self) -> Outcome:
        """The model's classes, with any that only today's records have."""
        model, assessment = self._model, self.its_day.fit.findings.assessment
        accepting = self.config.accepting
        if not model.classes:
            return Outcome(on_log_scale=model.on_log_scale, accepting=accepting)
        counts = +self.table.census.classes
        classes = tuple(dict.fromkeys([*model.classes, *map(self._as_spelled, counts)]))
        focus = assessment.focus if assessment else model.positive
        focus = focus or self._as_spelled(self.table.outline.positive or classes[0])
        return Outcome(classes, focus, accepting=accepting)

    def _in_units(self, predicted: pd.DataFrame) -> np.ndarray:
        """Return one score for each record: its prediction, or its probability of the focus."""
        outcome = self._outcome
        return outcome.in_units(outcome.scores(outcome.modelled(predicted)))

    def _as_spelled(self, name: str) -> str:
        """Return a class as the model spells it. A day takes the commonest spelling."""
        return next((known for known in self._model.classes if fold(known) == fold(name)), name)

    def _new_to(self, stored: StoredDay) -> list[int]:
        """Return the numbers of the records whose response that day did not have."""
        known = stored.keys(having=self.config.response.column)
        return self.table.numbers(f"{RESPONSE} IS NOT NULL", known)

    def _block(
        self, numbers: list[int], challenger: Challenger | None, unlearned: list[int]
    ) -> tuple[pd.DataFrame, ...]:
        """Return facts on these records, the model's scores, and the challenger's where it is fair.

        The challenger's evaluation model stands in for it on the held-out records that it learned.
        """
        records = self.table.where("false", also=numbers)
        day = records.decided
        if day is None:
            day = records.origins["response"].astype(object).map(self.delivered)
        facts = {
            "key": records.keys,
            "response": records.response,
            "group": records.groups_or_keys,
            "weight": records.sampling.weights,
            "day": pd.to_datetime(day),
            "pattern": records.pattern_names() if len(records) else [],
        }
        is_new, fair = np.isin(numbers, unlearned), [pd.DataFrame()]
        if challenger:
            fair = [
                _scores(with_policy(model, self.config), records.take(rows))
                for model, rows in (
                    (challenger.model, is_new),
                    (challenger.evaluation_model, records.held_out & ~is_new),
                )
            ]
        parts = pd.DataFrame(facts), _scores(self._model, records), pd.concat(fair).sort_index()
        return tuple(part.set_axis(np.take(numbers, part.index.astype(int))) for part in parts)

    def _scored(
        self,
        response: pd.Series,
        predicted: pd.DataFrame,
        groups: pd.Series,
        weights: pd.Series | None,
    ) -> Scored:
        response = response.rename(self.config.response.column)
        if self._model.classes:
            target = response.map(self._as_spelled)
        else:
            target = np.log(response) if self._model.on_log_scale else response
        return Scored(response, target, predicted, Sampling.of(groups, weights))

    def _held_out(self) -> Scored | None:
        """The model's own held-out records. The first release did not store them."""
        if (table := self.its_day.fit.held_out) is None:
            return None
        groups = table[self.config.group if self.config.group in table else table.columns[0]]
        return self._scored(table.iloc[:, 1], table, groups, table.get(self.config.weight))

    def _contest(
        self, scored: Scored, challenged: pd.DataFrame, challenger: Challenger
    ) -> Contest | None:
        champion = scored.take(scored.predicted.index.isin(challenged.index))
        # A class that only one of the challenger's two models has seen has no column in the other.
        theirs = replace(
            champion, predicted=challenged.fillna(0) if self._model.classes else challenged
        )
        version = challenger.its_day.version.number if challenger.its_day else None
        return measuring.contest(self._outcome, champion, theirs, version)


def _comparable(tested: Quality, changed: tuple[str, ...]) -> Quality:
    """Return the held-out figures, without those that a `changed` setting has outdated."""
    outdated = [_FIGURE_BY_SETTING[setting] for setting in changed]
    figures = {name: one for name, one in tested.figures.items() if name not in outdated}
    return replace(tested, figures=figures, bands=(), classes=())


def _scores(model: Model, records: Records) -> pd.DataFrame:
    return model.scores(as_read(records, model).covariates)
