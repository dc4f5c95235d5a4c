"""A day's run, once everything is computed and nothing is yet published."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import pandas as pd

from expectations.check import Check
from ssi.applicability.imputer import inner_imputer
from ssi.base import BaseImputer
from ssi.cells.spelling import counted
from ssi.data.wild import WildCells
from tasks.config import Config
from tasks.config.day_files import QUARANTINE_FILE
from tasks.history.inputs import Inputs
from tasks.live.figures import Watched
from tasks.modelling.blanks import BlankWarning, blank_warnings
from tasks.modelling.filled import Filled
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.modelling.response import response_of
from tasks.records.samples import Samples
from tasks.verdict.verdict import Verdict
from tasks.warehouse import IngestedSource

# From the first quotation mark to the last, as a quoted cell may itself hold any number of them.
_QUOTED_CELLS = re.compile(r"(?<!\w)'(?!ssi ).*'", re.DOTALL)
_NUMBER = re.compile(r"\d(?:[\d,.e+-]*\d)?")


@dataclass(frozen=True)
class Results:
    date: date
    config: Config
    sources: tuple[IngestedSource, ...]
    inputs: Inputs
    records: Records  # all of them, or the sample of a large day
    wild: tuple[WildCells, ...]
    quarantine: pd.DataFrame
    fit: Fit  # the day's own or, on a scoring day, the one in use
    table: pd.DataFrame  # `records`, filled and scored
    warnings: tuple[str, ...]
    verdict: Verdict
    filled: Filled
    fit_hash: str | None  # None on a scoring day
    watched: Watched = field(default_factory=Watched)
    got_no_file: bool = False

    @property
    def refitted(self) -> bool:
        return self.fit_hash is not None

    @property
    def keeps_champion(self) -> bool:
        """Whether accepting the day should leave the champion in place."""
        return not self.refitted or self.config.promotion == "manual"

    def decay(self, version: int | None) -> str | None:
        """Return the finding if the model has decayed and stays. `version` made the table."""
        verdict, live = self.verdict, self.watched.live
        if live is None or not live.decay or verdict.promoted:
            return None
        lead = "If the day's data is right, version" if verdict.concerns else "Version"
        remedy = live.remedy(version if self.refitted else None)
        return " ".join([f"{lead} {live.version} has decayed.", *live.decay, remedy])

    @property
    def response(self) -> str:
        return response_of(self.config)

    @property
    def imputer(self) -> BaseImputer:
        return inner_imputer(self.fit.imputer)

    @cached_property
    def all_warnings(self) -> dict[str, str]:
        """The warnings and the notes on files and wild cells, each with its form without values.

        Only the notes may quote a row. Their full text is for the terminal and run.json.
        """
        delivered = (typed for source in self.sources for typed in source.typed_deliveries)
        todays = (typed for typed in delivered if typed.delivery.day in (None, self.date))
        in_verdict = {concern.column for concern in self.verdict.concerns}
        wild = (cells for cells in self.wild if cells.column not in in_verdict)
        return {
            **self.future_warning,
            **{warning: warning for warning in self.warnings},
            **{note: note_without_values(note) for typed in todays for note in typed.notes},
            **{str(cells): _wild_without_values(cells) for cells in wild},
            **{warning.text: warning.without_values for warning in self._blank_warnings},
            **{warning: warning for warning in self._on_prediction()},
        }

    def _on_prediction(self) -> Iterator[str]:
        config, model, assessment = self.config, self.fit.model, self.fit.findings.assessment
        if (
            model.classes
            and not config.response.positive
            and (model.decisions or config.directions)
        ):
            yield (
                f"Directions and decisions refer to the rarer class of {config.response.column}, "
                f"which may change. Set 'positive: {model.positive}' under 'response'."
            )
        if model.decisions and self.verdict.concerns:
            yield (
                f"The day needs attention, so its table says '{model.decisions.undecided}' for "
                "every record. Once it is accepted, 'ssi score' gives decisions."
            )
        if not (self.refitted and assessment):
            return
        yield from self.fit.findings.prediction.formula_warnings
        if config.prediction.out_of_time and not assessment.out_of_time:
            yield (
                "There is no out-of-time test: too few records with a known response were decided "
                "before prediction.out_of_time, or within it."
            )
        if model.decisions and assessment.out_of_time and assessment.out_of_time.missed_rate:
            predicted, observed = assessment.out_of_time.missed_rate
            yield (
                f"Out of time, the model predicted a rate of {predicted:.1%} and {observed:.1%} "
                "was observed, so the cut-offs may not mean what they say. The rate may have "
                "changed, or recent outcomes may not be final: see 'matures_days' and "
                "'within_days' under 'response'."
            )
        if (card := assessment.card) is None:
            return
        for name in card.contradicted:
            effect = "keeps that direction" if name in card.lines else "leaves that column out"
            yield (
                f"The data plainly contradict 'direction: {config.directions[name]}' of {name} "
                "in some of its range, when the other columns are held equal. "
                f"The scorecard {effect}, at a cost in accuracy."
            )

    def is_old(self, warning: str) -> bool:
        """Whether the last day gave this warning. One on blanks may have new counts."""
        given = [text for day in self.verdict.earlier[-1:] for text in day.warnings]
        subjects = tuple(one.subject for one in self._blank_warnings if one.text == warning)
        return any(text == warning or text.startswith(subjects) for text in given)

    @cached_property
    def _blank_warnings(self) -> list[BlankWarning]:
        return list(blank_warnings(self.config, self.records, self.imputer))

    @cached_property
    def future_warning(self) -> dict[str, str]:
        """A warning if the day is in the future, with its plainer form for the report."""
        if self.date <= (today := self.config.today()):
            return {}
        warning = f"{self.date} is in the future: this run was on {today}. Check the date."
        if not self.verdict.promoted:
            return {warning: warning}
        return {f"{warning} Its model became the champion.": f"{warning} Its model is now in use."}


def warnings_of(
    sources: Sequence[IngestedSource], samples: Samples, quarantined: int, checks: Sequence[Check]
) -> tuple[str, ...]:
    warnings = [warning for source in sources for warning in source.warnings]
    warnings += [*samples.fitted.warnings, *samples.warnings()]
    if quarantined:
        warnings.append(
            f"Bad cells or rows were quarantined: {quarantined:,}, in {QUARANTINE_FILE}."
        )
    return (*warnings, *(check.complaint for check in checks if not check.passed))


def note_without_values(note: str) -> str:
    """Mask the cells that a note on a file quotes, and the numbers that it gives after them."""
    before, *after = _QUOTED_CELLS.split(note, maxsplit=1)
    return f"{before}'…'{_NUMBER.sub('…', after[0])}" if after else note


def _wild_without_values(cells: WildCells) -> str:
    return (
        f"Column {cells.column!r} has {counted(len(cells.rows), 'value')} far outside the others. "
        "If that is a mistake or a code, correct it or make it a gap."
    )
