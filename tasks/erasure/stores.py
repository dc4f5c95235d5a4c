"""Go through every folder of a day's files: in output/, under .ssi/ and on an MLflow server."""

import logging
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ssi.cells.spelling import counted
from tasks.common import changes, folders
from tasks.config.day_files import ERASURE_MARK
from tasks.config.project import ProjectFolder
from tasks.erasure import models
from tasks.erasure.champion import note_champion
from tasks.erasure.day_folder import Cleaning, cleaning_of
from tasks.erasure.erasure_list import ErasureList
from tasks.history.ledger import days_in, read_entry
from tasks.tracking import Tracker, mlflow_errors, rewriting

logger = logging.getLogger("ssi.steps")


@dataclass
class Sweep:
    """With `is_dry`, this finds the same and changes nothing."""

    project: ProjectFolder
    erased: ErasureList
    is_dry: bool
    keys: set[str] = field(default_factory=set)
    cleaned: list[str] = field(default_factory=list)
    withdrawn: dict[int, str] = field(default_factory=dict)  # each model version, and why
    warnings: list[str] = field(default_factory=list)

    def outputs(self) -> None:
        failed = self.project.output / "failed"
        for parent in (self.project.output, failed):
            for folder in self._recovered(parent, "????-??-??"):
                # A failure may quote a file that was never stored.
                found = self._clean(folder, self._name(folder), is_failure=parent == failed)
                if not self.is_dry:
                    changes.apply(found.changes, folder)

    def artifacts(self, tracker: Tracker) -> None:
        """The folders under .ssi/ count whether or not the store in use lists their runs."""
        known, scratch = set(), None if self.is_dry else self.project.state
        for home in sorted(self.project.artifacts.glob("*/")):
            known.add(home.name)
            for folder in self._recovered(home, "artifacts"):
                found = self._clean_run(tracker, home.name, folder)
                if not self.is_dry:
                    changes.apply(found.changes, folder)
        with mlflow_errors(tracker.uri):
            for run in list(tracker.every_run()):
                known.add(run.info.run_id)
                if rewriting.is_elsewhere(tracker, run):
                    if not self.is_dry:
                        rewriting.resume(tracker, run)
                    with rewriting.copied(tracker, run, scratch) as folder:
                        found = self._clean_run(tracker, run.info.run_id, folder)
                    if not self.is_dry:
                        rewriting.apply(tracker, run, found.changes)
        self._warn_of_other_stores(tracker, known)

    def leftovers(self) -> None:
        """Of killed runs, and of a warehouse that was moved aside."""
        state, warehouse = self.project.state, self.project.warehouse_path
        if not self.is_dry:
            folders.recover(state)
            for scratch in (*state.glob("scratch-*"), *state.glob(f"{warehouse.name}.tmp")):
                shutil.rmtree(scratch)
        ours = {warehouse, warehouse.with_name(f"{warehouse.name}.wal")}
        self.warnings += [
            f"{self._name(copy)} seems a copy of the warehouse, and is not cleaned. Delete it."
            for copy in sorted({*state.glob("warehouse*"), *state.glob("[!.]*.duckdb*")} - ours)
        ]

    def _clean_run(self, tracker: Tracker, run_id: str, folder: Path) -> Cleaning:
        found = self._clean(folder, f"MLflow run {run_id}")
        # A restored store lists the versions that an earlier erasure withdrew.
        has_models = any((folder / name).exists() for name in models.FOLDERS)
        was_withdrawn = (folder / ERASURE_MARK).exists() and not has_models
        if reason := found.withdrawal or (was_withdrawn and "an earlier erasure removed its files"):
            self.withdrawn |= dict.fromkeys(rewriting.versions_of(tracker, run_id), reason)
            if not self.is_dry:
                self._note()
                note_champion(tracker, run_id, self.erased)
                rewriting.withdraw(tracker, run_id)
        return found

    def _clean(self, folder: Path, name: str, *, is_failure: bool = False) -> Cleaning:
        is_suspect = any(
            erasure.finished_at is None and (erasure.warehouse_rows or is_failure)
            for erasure in self.erased.erasures
        )
        found = cleaning_of(folder, self.erased, self.project.config, is_suspect=is_suspect)
        self.keys |= found.keys
        if found.held_them:
            self.cleaned.append(name)
            if not self.is_dry:
                logger.info("Cleaning %s", name)
                self._note()
        if found.unknown:
            self.warnings.append(
                f"{name} has files that ssi did not write, and that are not cleaned: "
                f"{', '.join(found.unknown)}."
            )
        return found

    def _note(self) -> None:
        """Before each change, so that the record is whole however often the work is cut short."""
        last = self.erased.erasures[-1]
        last.cleaned = sorted({*last.cleaned, *self.cleaned})
        last.withdrawn_versions = sorted({*last.withdrawn_versions, *self.withdrawn})
        self.erased.write(self.project)

    def _recovered(self, parent: Path, pattern: str) -> Iterator[Path]:
        if not self.is_dry:
            folders.recover(parent)
        return filter(Path.is_dir, sorted(parent.glob(pattern)))

    def _warn_of_other_stores(self, tracker: Tracker, known: set[str]) -> None:
        entries = (
            read_entry(self.project.published_folder(day)) for day in days_in(self.project.output)
        )
        if days := [e.summary.date for e in entries if e and e.summary.mlflow_run_id not in known]:
            self.warnings.append(
                f"MLflow at {tracker.address} lacks the runs of {counted(len(days), 'day')}, such "
                f"as {days[-1]}. If another MLflow has them, set MLFLOW_TRACKING_URI to it and run "
                "'ssi erase' again."
            )

    def _name(self, path: Path) -> str:
        return path.relative_to(self.project.folder).as_posix()
