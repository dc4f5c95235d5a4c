"""A day's run, once everything is computed and nothing is yet published."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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
from tasks.modelling.assessment.stability import Stability, stability
from tasks.modelling.filled import Filled
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.modelling.response import response_of
from tasks.records.samples import Samples
from tasks.verdict.verdict import Verdict
from tasks.warehouse import IngestedSource


@dataclass(frozen=True)
class Results:
    date: date
    config: Config
    sources: tuple[IngestedSource, ...]
    inputs: Inputs
    records: Records  # the fitted ones
    wild: tuple[WildCells, ...]
    quarantine: pd.DataFrame
    fit: Fit
    fit_hash: str
    warnings: tuple[str, ...]
    verdict: Verdict
    filled: Filled

    @property
    def response(self) -> str:
        return response_of(self.config)

    @property
    def imputer(self) -> BaseImputer:
        return inner_imputer(self.fit.imputer)

    @cached_property
    def stability(self) -> Stability | None:
        """How far the scores have moved since the champion's day."""
        before, found = self.verdict.champion_scores, self.fit.findings.assessment
        if before is None or found is None:
            return None
        return stability(before, self.filled.scores, found.focus)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Remarks on this day's files, and on wild cells. Unlike a warning, they may quote data."""
        delivered = (typed for source in self.sources for typed in source.typed_deliveries)
        own = (typed for typed in delivered if typed.delivery.day in (None, self.date))
        told = {concern.column for concern in self.verdict.concerns}
        return (
            *(note for typed in own for note in typed.notes),
            *(str(cells) for cells in self.wild if cells.column not in told),
            *self._needless_fills(),
        )

    def _needless_fills(self) -> Iterator[str]:
        """The imputer may find that a column is empty for a reason that nobody declared."""
        for name, count in (+self.filled.needless).items():
            yield (
                f"{name} seems not to apply to {counted(count, 'record')}, which were filled "
                "all the same. To leave them empty, give the column applies_if, "
                "or its source absent: none."
            )


def warnings_of(
    sources: Sequence[IngestedSource], samples: Samples, quarantined: int, checks: Sequence[Check]
) -> tuple[str, ...]:
    warnings = [warning for source in sources for warning in source.warnings]
    warnings += [*samples.fitted.warnings, *samples.warnings()]
    if quarantined:
        warnings.append(
            f"Bad cells or rows were quarantined: {quarantined:,}, in {QUARANTINE_FILE}."
        )
    if split := samples.table.split_keys():
        warnings.append(
            f"Keys that differ between sources only in leading zeros or letter case: {split:,}. "
            "Each spelling is a record of its own."
        )
    return (*warnings, *(check.complaint for check in checks if not check.passed))
