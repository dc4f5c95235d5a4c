"""Clean every folder of a day's files: in output/, under .ssi/ and on an MLflow server."""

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
from tasks.erasure.metric_names import remove_level_metrics
from tasks.history import leftovers
from tasks.history.ledger import days_in, read_entry
from tasks.tracking import Tracker, mlflow_errors, rewriting

logger = logging.getLogger("ssi.steps")


@dataclass
class Sweep:
    """Cleans the folders and collects what it did. With `is_dry`, it changes nothing."""

    project: ProjectFolder
    erased: ErasureList
    is_dry: bool
    keys: set[str] = field(default_factory=set)
    cleaned: list[str] = field(default_factory=list)
    withdrawn: dict[int, str] = field(default_factory=dict)  # each model version, and why
    warnings: list[str] = field(default_factory=list)

    def outputs(self) -> None:
        failed = self.project.output / "failed"
        days, draft = "????-??-??", self.project.draft_folder
        for parent, names in (
            (self.project.output, days),
            (failed, days),
            (draft.parent, draft.name),
        ):
            for folder in self._recovered(parent, names):
                # A failure may quote a file that was never stored.
                cleaning = self._clean(folder, self._name(folder), is_failure=parent == failed)
                if not self.is_dry:
                    changes.apply(cleaning.changes, folder)

    def artifacts(self, tracker: Tracker) -> None:
        """Clean MLflow's runs, also the folders in .ssi/ that the store in use does not list."""
        known, scratch = set(), None if self.is_dry else self.project.state
        for home in sorted(self.project.artifacts.glob("*/")):
            known.add(home.name)
            for folder in self._recovered(home, "artifacts"):
                cleaning = self._clean_run(tracker, home.name, folder)
                if not self.is_dry:
                    changes.apply(cleaning.changes, folder)
        with mlflow_errors(tracker.uri):
            for run in list(tracker.every_run()):
                known.add(run.info.run_id)
                if rewriting.is_elsewhere(tracker, run):
                    if not self.is_dry:
                        rewriting.resume(tracker, run)
                    with rewriting.copied(tracker, run, scratch) as folder:
                        cleaning = self._clean_run(tracker, run.info.run_id, folder)
                    if not self.is_dry:
                        rewriting.apply(tracker, run, cleaning.changes)
        self.warnings += remove_level_metrics(tracker, is_dry=self.is_dry)
        self.warnings += rewriting.not_cleaned(tracker) or self._of_other_stores(tracker, known)

    def leftovers(self, tracker: Tracker) -> None:
        """Delete what killed runs left, and warn of a warehouse that was moved aside."""
        state, warehouse = self.project.state, self.project.warehouse_path
        if not self.is_dry:
            leftovers.remove_files(self.project)
            leftovers.discard_runs(tracker)
            shutil.rmtree(state / f"{warehouse.name}.tmp", ignore_errors=True)
        ours = {warehouse, warehouse.with_name(f"{warehouse.name}.wal")}
        self.warnings += [
            f"{self._name(copy)} looks like a copy of the warehouse, so delete it."
            for copy in sorted({*state.glob("warehouse*"), *state.glob("[!.]*.duckdb*")} - ours)
        ]

    def _clean_run(self, tracker: Tracker, run_id: str, folder: Path) -> Cleaning:
        cleaning = self._clean(folder, f"MLflow run {run_id}")
        # A restored store lists the versions that an earlier erasure withdrew.
        has_models = any((folder / name).exists() for name in models.FOLDERS)
        was_withdrawn = (folder / ERASURE_MARK).exists() and not has_models
        if reason := cleaning.withdrawal or (
            was_withdrawn and "an earlier erasure removed its files"
        ):
            self.withdrawn |= dict.fromkeys(rewriting.versions_of(tracker, run_id), reason)
            self.warnings += rewriting.lost_uses(tracker, run_id)
            if not self.is_dry:
                self._note()
                note_champion(tracker, run_id, self.erased)
                rewriting.withdraw(tracker, run_id)
        return cleaning

    def _clean(self, folder: Path, name: str, *, is_failure: bool = False) -> Cleaning:
        is_suspect = self.erased.suspects_any_file or (is_failure and self.erased.is_unfinished)
        cleaning = cleaning_of(folder, self.erased, self.project.config, is_suspect=is_suspect)
        self.keys |= cleaning.keys
        if cleaning.held_them:
            self.cleaned.append(name)
            if not self.is_dry:
                logger.info("Cleaning %s", name)
                self._note()
        if cleaning.unknown:
            self.warnings.append(
                f"{name} has files that ssi did not write, and that are not cleaned: "
                f"{', '.join(cleaning.unknown)}."
            )
        return cleaning

    def _note(self) -> None:
        """Record the next change before it is made, so that no interruption loses it."""
        last = self.erased.erasures[-1]
        last.cleaned = sorted({*last.cleaned, *self.cleaned})
        last.withdrawn_versions = sorted({*last.withdrawn_versions, *self.withdrawn})
        self.erased.write(self.project)

    def _recovered(self, parent: Path, pattern: str) -> Iterator[Path]:
        if not self.is_dry:
            folders.recover(parent)
        return filter(Path.is_dir, sorted(parent.glob(pattern)))

    def _of_other_stores(self, tracker: Tracker, known: set[str]) -> Iterator[str]:
        entries = (
            read_entry(self.project.published_folder(day)) for day in days_in(self.project.output)
        )
        summaries = (entry.summary for entry in entries if entry)
        if days := [summary.date for summary in summaries if summary.mlflow_run_id not in known]:
            yield (
                f"MLflow at {tracker.address} lacks the runs of {counted(len(days), 'day')}, such "
                f"as {days[-1]}. If another MLflow has them, set MLFLOW_TRACKING_URI to it and run "
                "'ssi erase' again."
            )

    def _name(self, path: Path) -> str:
        return path.relative_to(self.project.folder).as_posix()
