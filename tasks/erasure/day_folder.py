"""What has to change in one folder of a day's files, in output/ or among MLflow's artifacts."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.forgetting import CannotForgetError
from tasks.common.changes import Changes
from tasks.config import Config
from tasks.config.day_files import (
    DELIVERIES_FILE,
    ERASURE_MARK,
    FINDINGS,
    HELD_OUT,
    ORIGINS_FILE,
    QUARANTINE_FILE,
    REPORT_FILE,
    RUN_FILE,
    SAMPLE,
    TABLE,
)
from tasks.erasure import models, pages, tables
from tasks.erasure.erasure_list import ErasureList
from tasks.erasure.tables import Private
from tasks.history.ledger import read_entry
from tasks.history.quarantine import unguarded

_VALIDATION, _DATA_DOCS, _ERROR = "validation.json", "data_docs", "error.txt"
_TABLE_SUFFIXES = (".parquet", ".csv", ".csv.gz")
_KNOWN = {
    *(QUARANTINE_FILE, REPORT_FILE, RUN_FILE, _VALIDATION, _DATA_DOCS, _ERROR, *models.FOLDERS),
    *(FINDINGS, ERASURE_MARK, DELIVERIES_FILE, "settings.json", "tau_curve.csv"),
}
MARK_TEXT = (
    "An erasure changed this day's data after it was fitted. Figures, predictions and\n"
    "coefficients were not computed again. erasures.json, beside ssi.yaml, has the record.\n"
)


@dataclass
class Cleaning:
    changes: Changes = field(default_factory=dict)
    keys: set[str] = field(default_factory=set)  # of the records that go
    faults: int = 0  # that go from the quarantine
    withdrawal: str | None = None  # why the models go, instead of being cleaned
    unknown: list[str] = field(default_factory=list)  # files that were not looked into

    @property
    def held_them(self) -> bool:
        return bool(self.keys or self.faults)


def cleaning_of(folder: Path, erased: ErasureList, config: Config, *, is_suspect: bool) -> Cleaning:
    """This only reads. A folder that `is_suspect` may quote them without a row of theirs."""
    day = _Folder(folder, erased, config)
    day.clean_tables(is_suspect=is_suspect)
    day.clean_quarantine()
    if day.found.held_them or is_suspect:
        day.clean_texts()
    if day.found.held_them:
        day.put(ERASURE_MARK, MARK_TEXT)
    return day.found


@dataclass
class _Folder:
    path: Path
    erased: ErasureList
    config: Config
    found: Cleaning = field(default_factory=Cleaning)
    private: Private | None = None  # None without a table to tell it from
    rows: int | None = None  # that remain, if any went

    def clean_tables(self, *, is_suspect: bool) -> None:
        table = self._read(TABLE) if (self.path / TABLE).exists() else None
        if table is None:
            if is_suspect:
                self._withdraw("its table is gone, so its donors are unknown")
        else:
            leaving = tables.is_theirs(self.erased, table.iloc[:, 0])
            self.private = Private({}, {})
            if leaving.any():
                self.private = Private.of(table, leaving, self.config)
                self.rows = int((~leaving).sum())
                self._clean_models(table, leaving, self.private)
                self._rewrite(TABLE, table, table.iloc[:, 0], leaving)
        key = self.config.key if table is None else table.columns[0]
        for name in sorted({file.name for file in self.path.iterdir()} - _KNOWN - {TABLE}):
            if not name.endswith(_TABLE_SUFFIXES):
                self.found.unknown.append(name)
            elif (other := self._read(name)) is not None:
                self._clean_other(name, other, key)

    def clean_quarantine(self) -> None:
        if (path := self.path / QUARANTINE_FILE).exists():
            kept, self.found.faults = tables.quarantine_without(path, self.erased, self.config)
            if self.found.faults:
                self.found.changes[QUARANTINE_FILE] = kept

    def clean_texts(self) -> None:
        has_level = bool(self.private and self.private.has_level)
        self._clean_entry()
        if page := self._text(REPORT_FILE):
            masked = pages.masked_report(page, with_faults=bool(self.found.faults))
            self.put(REPORT_FILE, pages.WITHHELD if has_level else masked)
        if has_level:
            self._remove(FINDINGS)
        if self.private is None or has_level or self.private.has_extreme:
            try:
                if text := self._text(_VALIDATION):
                    self.put(_VALIDATION, pages.validation_without_ranges(text))
            except (ValueError, KeyError):
                self._remove(_VALIDATION)
            for file in (self.path / _DATA_DOCS).rglob("*.html"):
                name = file.relative_to(self.path).as_posix()
                if any(part.removesuffix(".html").endswith("-imputed") for part in name.split("/")):
                    self.put(name, pages.WITHHELD)

    def put(self, name: str, text: str) -> None:
        if self._text(name) != text:
            self.found.changes[name] = text.encode()

    def _clean_other(self, name: str, table: pd.DataFrame, key: str) -> None:
        if name in (ORIGINS_FILE, HELD_OUT, SAMPLE):
            key = table.columns[0]
        if key not in table:
            self.found.unknown.append(name)
            return
        keys = table[key] if name.endswith(".parquet") else table[key].map(unguarded)
        if (leaving := tables.is_theirs(self.erased, keys)).any():
            self._rewrite(name, table, keys, leaving)

    def _rewrite(
        self, name: str, table: pd.DataFrame, keys: pd.Series, leaving: NDArray[np.bool_]
    ) -> None:
        # The columns of origins.parquet are not the user's, whatever they are called.
        private = self.private if self.private and name != ORIGINS_FILE else Private({}, {})
        self.found.keys.update(keys[leaving])
        kept = tables.without(table, leaving, private)
        self.found.changes[name] = tables.as_bytes(kept, self.path / name)

    def _clean_models(
        self, table: pd.DataFrame, leaving: NDArray[np.bool_], private: Private
    ) -> None:
        if private.has_level:
            self._withdraw("it names a level that only an erased record had")
        elif any((self.path / name).exists() for name in models.FOLDERS):
            try:
                if (self.path / SAMPLE).exists():
                    if (sample := self._read(SAMPLE)) is None:
                        raise CannotForgetError("its sample is gone, so its donors are unknown")
                    table, leaving = sample, tables.is_theirs(self.erased, sample.iloc[:, 0])
                self.found.changes |= models.cleaned_models(self.path, table, leaving)
            except CannotForgetError as refusal:
                self._withdraw(str(refusal))

    def _clean_entry(self) -> None:
        if (entry := read_entry(self.path)) is None:
            self._remove(RUN_FILE, _ERROR)
            return
        summary = pages.masked_summary(entry.summary)
        if self.rows is not None:
            summary = replace(summary, rows=self.rows)
        if summary.quarantined:
            summary = replace(summary, quarantined=summary.quarantined - self.found.faults)
        if summary != entry.summary:
            with TemporaryDirectory(prefix="ssi-") as scratch:
                replace(entry, summary=summary).write(Path(scratch))
                self.found.changes[RUN_FILE] = Path(scratch, RUN_FILE).read_bytes()
        if summary.error:
            self.put(_ERROR, f"{summary.error}\n")

    def _withdraw(self, reason: str) -> None:
        if self._remove(*models.FOLDERS):
            self.found.withdrawal = reason

    def _remove(self, *names: str) -> bool:
        present = [name for name in names if (self.path / name).exists()]
        self.found.changes |= dict.fromkeys(present)
        return bool(present)

    def _read(self, name: str) -> pd.DataFrame | None:
        """A damaged table is of no use and may hold anyone, so it goes."""
        try:
            return tables.read_table(self.path / name)
        except ValueError:
            self._remove(name)
            return None

    def _text(self, name: str) -> str | None:
        path = self.path / name
        return path.read_bytes().decode(errors="replace") if path.exists() else None
