"""Work out what an erasure changes in one day's folder, in output/ or among MLflow's artifacts."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.forgetting import CannotForgetError
from tasks.common.changes import Changes
from tasks.config import Config
from tasks.config.day_files import (
    DATA_DOCS,
    DAY_FILES,
    ERASURE_MARK,
    ERROR_FILE,
    FINDINGS,
    HELD_OUT,
    REPORT_CONTENTS,
    REPORT_FILE,
    RUN_FILE,
    SAMPLE,
    TABLE,
    VALIDATION_FILE,
    DayFile,
    OnErasure,
)
from tasks.erasure import models, old_days, pages, tables
from tasks.erasure.erasure_list import ErasureList
from tasks.erasure.tables import PrivateValues
from tasks.history.ledger import read_entry
from tasks.history.quarantine import unguarded
from tasks.modelling.assessment.monitors import levels_to_erase
from tasks.modelling.findings import Findings
from tasks.modelling.small_groups import without_levels
from tasks.report import Contents, render_report

_TABLE_SUFFIXES = (".parquet", ".csv", ".csv.gz")
_USERS_TABLE = DayFile(OnErasure.DROP_ROWS_AND_VALUES)
MARK_TEXT = (
    "An erasure changed this day's data after it was fitted. Figures, predictions and\n"
    "coefficients were not computed again. erasures.json, beside ssi.yaml, has the record.\n"
)


@dataclass
class Cleaning:
    changes: Changes = field(default_factory=dict)
    keys: set[str] = field(default_factory=set)  # of the records that go
    faults: int = 0  # that go from the quarantine
    withdrawal: str | None = None  # why the models are removed, instead of being cleaned
    unknown: list[str] = field(default_factory=list)  # files that were not searched

    @property
    def held_them(self) -> bool:
        return bool(self.keys or self.faults)


def cleaning_of(folder: Path, erased: ErasureList, config: Config, *, is_suspect: bool) -> Cleaning:
    """Return the changes that take the erased people out of `folder`, without making them.

    `is_suspect` says that its sentences may quote them even if it has no row of theirs.
    """
    day = _Folder(folder, erased, config, key=config.key)
    day.clean_records(is_suspect=is_suspect)
    day.clean_other_tables()
    if day.is_affected:
        day.clean_findings()
    if day.cleaning.held_them or is_suspect:
        day.clean_entry()
        day.clean_validation()
    if day.cleaning.held_them or is_suspect or FINDINGS in day.cleaning.changes:
        day.clean_report()
    if day.cleaning.held_them:
        day.put(ERASURE_MARK, MARK_TEXT.encode())
    return day.cleaning


@dataclass
class _Folder:
    path: Path
    erased: ErasureList
    config: Config
    key: str  # the key's column on that day
    cleaning: Cleaning = field(default_factory=Cleaning)
    private: PrivateValues = field(default_factory=PrivateValues)
    has_table: bool = False  # Without it, the private values are unknown.
    rows: int | None = None  # that remain, if any went

    @property
    def is_affected(self) -> bool:
        """Whether this erasure, or an earlier one, took a row out of the day."""
        return self.cleaning.held_them or (self.path / ERASURE_MARK).exists()

    def clean_records(self, *, is_suspect: bool) -> None:
        """Clean the day's table and its models, and learn which values were only theirs."""
        if (table := self._read(TABLE)) is None:
            if is_suspect:
                self._withdraw("its table is gone, so its donors are unknown")
            return
        self.has_table, self.key = True, table.columns[0]
        if (leaving := tables.is_theirs(self.erased, table[self.key])).any():
            self.private = PrivateValues.of(table, leaving, self.config)
            self.rows = int((~leaving).sum())
            self._clean_models(table, leaving)
            self._drop_rows(TABLE, table, DAY_FILES[TABLE])

    def clean_other_tables(self) -> None:
        for name in sorted({file.name for file in self.path.iterdir()} - {TABLE}):
            file = DAY_FILES.get(name, _USERS_TABLE if name.endswith(_TABLE_SUFFIXES) else None)
            if file is None:
                self.cleaning.unknown.append(name)
            elif file.on_erasure is OnErasure.DROP_FAULTS:
                self._drop_faults(name, file)
            elif file.on_erasure in (OnErasure.DROP_ROWS, OnErasure.DROP_ROWS_AND_VALUES):
                self._drop_rows(name, self._read(name), file)

    def clean_findings(self) -> None:
        """Remove the levels that were only theirs, and the monitored ones that are too small."""
        try:
            findings = Findings.from_json((self.path / FINDINGS).read_bytes())
        except (FileNotFoundError, ValueError):
            self._remove(FINDINGS)
            return
        levels, assessment = dict(self.private.levels), findings.assessment
        if assessment and assessment.monitors:
            held_out = self._remaining_held_out()
            for monitor in assessment.monitors:
                cells = held_out.get(monitor.column, pd.Series())
                levels[monitor.column] = levels_to_erase(monitor, cells)
        cleaned = without_levels(findings, levels, self.private.response)
        named = (
            (*cleaned.assessment.classes, cleaned.assessment.focus) if cleaned.assessment else ()
        )
        if levels.get(self.private.response, set()).intersection(named):
            self._remove(FINDINGS)  # Every figure is about their class.
        elif cleaned != findings:
            self.put(FINDINGS, cleaned.to_json())

    def clean_entry(self) -> None:
        if (entry := read_entry(self.path)) is None:
            self._remove(RUN_FILE, ERROR_FILE)
            return
        summary = pages.summary_without_values(entry.summary, self.private.levels)
        if self.rows is not None:
            summary = replace(summary, rows=self.rows)
        if summary.quarantined:
            summary = replace(summary, quarantined=summary.quarantined - self.cleaning.faults)
        if summary != entry.summary:
            self.put(RUN_FILE, replace(entry, summary=summary).to_json())
        if summary.error:
            self.put(ERROR_FILE, f"{summary.error}\n".encode())

    def clean_validation(self) -> None:
        if self.has_table and not (self.private.has_level or self.private.has_extreme):
            return
        try:
            if text := self._text(VALIDATION_FILE):
                self.put(VALIDATION_FILE, pages.validation_without_ranges(text).encode())
        except (ValueError, KeyError):
            self._remove(VALIDATION_FILE)
        for file in (self.path / DATA_DOCS).rglob("*.html"):
            name = file.relative_to(self.path).as_posix()
            if any(part.removesuffix(".html").endswith("-imputed") for part in name.split("/")):
                self.put(name, pages.WITHHELD.encode())

    def clean_report(self) -> None:
        if (self.path / REPORT_CONTENTS).exists():
            # Such a page quotes no row, so it changes only with the files that it is made from.
            if self.cleaning.held_them or FINDINGS in self.cleaning.changes:
                self._render_report()
        elif page := self._text(REPORT_FILE):
            masked = old_days.masked_report(
                page, faults=bool(self.cleaning.faults), monitors=FINDINGS in self.cleaning.changes
            )
            if masked is None or self.private.has_level:
                masked = pages.WITHHELD
            self.put(REPORT_FILE, masked.encode())

    def put(self, name: str, content: bytes) -> None:
        path = self.path / name
        if not path.exists() or path.read_bytes() != content:
            self.cleaning.changes[name] = content

    def _render_report(self) -> None:
        try:
            contents = Contents.read(self.path, self.cleaning.changes)
        except (FileNotFoundError, ValueError):
            self._remove(REPORT_CONTENTS)
            self.put(REPORT_FILE, pages.WITHHELD.encode())
            return
        contents = replace(contents.without_levels(self.private.levels), after_erasure=True)
        self.put(REPORT_CONTENTS, contents.to_json())
        self.put(REPORT_FILE, render_report(contents).encode())

    def _drop_rows(self, name: str, table: pd.DataFrame | None, file: DayFile) -> None:
        if table is None:
            return
        key = self.key if file.key_column is None else file.key_column
        key = table.columns[key] if isinstance(key, int) else key
        if key not in table:
            self.cleaning.unknown.append(name)
            return
        keys = table[key] if name.endswith(".parquet") else table[key].map(unguarded)
        leaving = tables.is_theirs(self.erased, keys)
        self.cleaning.keys.update(keys[leaving])
        if not self.is_affected:
            return
        private = self.private if file.on_erasure is OnErasure.DROP_ROWS_AND_VALUES else None
        kept = tables.without(table, leaving, private)
        # A table without their row may still list their level among a column's categories.
        if leaving.any() or (name in DAY_FILES and list(kept.dtypes) != list(table.dtypes)):
            self.cleaning.changes[name] = tables.as_bytes(kept, self.path / name)

    def _drop_faults(self, name: str, file: DayFile) -> None:
        path, key = self.path / name, str(file.key_column)
        kept, count = tables.quarantine_without(path, key, self.erased, self.config)
        if count:
            self.cleaning.faults += count
            self.cleaning.changes[name] = kept

    def _remaining_held_out(self) -> pd.DataFrame:
        table = self._read(HELD_OUT)
        if table is None:
            return pd.DataFrame()
        return table[~tables.is_theirs(self.erased, table.iloc[:, 0])]

    def _clean_models(self, table: pd.DataFrame, leaving: NDArray[np.bool_]) -> None:
        if self.private.has_level:
            self._withdraw("it names a level that only an erased record had")
        elif any((self.path / name).exists() for name in models.FOLDERS):
            try:
                if (self.path / SAMPLE).exists():
                    if (sample := self._read(SAMPLE)) is None:
                        raise CannotForgetError("its sample is gone, so its donors are unknown")
                    table, leaving = sample, tables.is_theirs(self.erased, sample.iloc[:, 0])
                self.cleaning.changes |= models.cleaned_models(self.path, table, leaving)
            except CannotForgetError as refusal:
                self._withdraw(str(refusal))

    def _withdraw(self, reason: str) -> None:
        self._remove(
            *(
                name
                for name, file in DAY_FILES.items()
                if file.on_erasure is OnErasure.GO_WITH_MODEL
            )
        )
        if self._remove(*models.FOLDERS):
            self.cleaning.withdrawal = reason

    def _remove(self, *names: str) -> bool:
        present = [name for name in names if (self.path / name).exists()]
        self.cleaning.changes |= dict.fromkeys(present)
        return bool(present)

    def _read(self, name: str) -> pd.DataFrame | None:
        """Read a table, if it is there. A damaged one may hold anyone, so it is removed."""
        try:
            return tables.read_table(self.path / name)
        except (FileNotFoundError, ValueError):
            self._remove(name)
            return None

    def _text(self, name: str) -> str | None:
        path = self.path / name
        return path.read_bytes().decode(errors="replace") if path.exists() else None
