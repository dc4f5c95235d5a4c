"""A day's run, once everything is computed and nothing is yet published."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd

from expectations.check import Check
from tasks.config import Config
from tasks.history.inputs import Inputs
from tasks.history.ledger import QUARANTINE_FILE
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records
from tasks.warehouse import Ingested


@dataclass(frozen=True)
class Results:
    date: date
    config: Config
    feeds: tuple[Ingested, ...]
    inputs: Inputs
    records: Records
    quarantine: pd.DataFrame
    fit: Fit
    fit_hash: str
    warnings: tuple[str, ...]

    @property
    def response(self) -> str:
        """What is modelled: 'income', 'log(income)' or 'category(default)'."""
        response = self.config.response
        if response.is_category:
            return f"category({response.column})"
        return f"log({response.column})" if response.transform == "log" else response.column

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader remarked on this day's files. A note may quote a file."""
        typings = (it for feed in self.feeds for it in feed.typings)
        return tuple(
            note for it in typings if it.delivery.day in (None, self.date) for note in it.notes
        )


def warnings_of(
    feeds: Sequence[Ingested], records: Records, quarantined: int, checks: Sequence[Check]
) -> tuple[str, ...]:
    warnings = [warning for feed in feeds for warning in feed.warnings]
    if quarantined:
        warnings.append(
            f"Bad cells or rows were quarantined: {quarantined:,}, in {QUARANTINE_FILE}."
        )
    if split := records.split_keys():
        warnings.append(
            f"Keys that differ between sources only in leading zeros or letter case: {split:,}. "
            "Each spelling is a record of its own."
        )
    return (*warnings, *(check.complaint for check in checks if not check.passed))
