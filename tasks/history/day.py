"""One day of a project: its state, and the only ways in which that state changes."""

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Literal

from tasks.common import folders
from tasks.common.errors import PipelineError
from tasks.config.day_files import ERROR_FILE, REPORT_FILE, TABLE
from tasks.config.project import ProjectFolder
from tasks.history import leftovers, staleness
from tasks.history.champions import Champions
from tasks.history.inputs import Inputs
from tasks.history.ledger import Entry, Summary, days_in, read_entry
from tasks.history.stores import Tracked, open_tracker
from tasks.modelling.response import response_of
from tasks.tracking import Pin, Registry, Tracker, Version, mlflow_errors
from tasks.warehouse import Delivery, arrivals

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class State:
    status: Literal["published", "stale", "failed", "missed"]
    reason: str | None = None  # why a run would not leave the day as it is


class Day:
    """The day's folder says what was published. The warehouse and MLflow must agree with it.

    Whoever changes a day holds the project's lock.
    """

    def __init__(self, project: ProjectFolder, day: date) -> None:
        self.date = day
        self.project = project.as_of(day)
        self.folder = project.published_folder(day)
        self.failed_folder = project.failed_folder(day)

    def entry(self) -> Entry | None:
        return read_entry(self.folder)

    def previous(self) -> "Day | None":
        """The last published day before this one."""
        earlier = [day for day in days_in(self.project.output) if day < self.date]
        return Day(self.project, earlier[-1]) if earlier else None

    def got_no_file(self, inputs: Inputs) -> bool:
        """Whether no file is dated this day, and each undated one is as on the previous day."""
        entry = previous.entry() if (previous := self.previous()) else None
        before = entry.inputs.deliveries if entry and entry.inputs else ()
        known = {(delivery.day, delivery.sha256) for delivery in before}
        return all((delivery.day, delivery.sha256) in known for delivery in inputs.deliveries)

    def earlier_summaries(self, most: int) -> tuple[Summary, ...]:
        """Summaries of up to `most` published days before this one, with the same response."""
        summaries, response = [], response_of(self.project.config)
        for day in [day for day in days_in(self.project.output) if day < self.date][::-1][:most]:
            if (entry := read_entry(self.project.published_folder(day))) and entry.inputs:
                if response_of(entry.inputs.config) != response:
                    break
                summaries.append(entry.summary)
        return tuple(reversed(summaries))

    def state(
        self, known: Sequence[Delivery] | None, tracked: Tracked | None, is_latest: bool
    ) -> State:
        """Whether the day is published, stale, failed or missed.

        `known` holds the deliveries of all days. A store that is given as None is not checked.
        """
        if failure := read_entry(self.failed_folder):
            return State("failed", failure.summary.error)
        return self._published_state(known, tracked, is_latest)

    def unchanged(
        self, tracker: Tracker, known: Sequence[Delivery], *, refit: bool = False
    ) -> Summary | None:
        """The day's summary, if a run would change nothing. Any recorded failure is removed."""
        if (entry := self.entry()) is None or (refit and not entry.summary.refitted):
            return None
        if (
            entry.summary.verdict == "attention"
            and self.project.config.checks.on_attention == "fail"
        ):
            return None
        tracked = Tracked.of(tracker, [entry.summary])
        is_latest = self.date == days_in(self.project.output)[-1]
        if self._published_state(known, tracked, is_latest) != State("published"):
            return None
        folders.remove(self.failed_folder)
        in_use = tracked.champion.number if tracked.champion else None
        summary = replace(entry.summary, status="unchanged", version_in_use=in_use)
        return summary.located_in(self.project)

    def staging(self) -> AbstractContextManager[Path]:
        """A folder for the results, which nobody sees until `commit`."""
        return folders.staging(self.folder)

    def commit(
        self,
        tracker: Tracker,
        staged: Path,
        summary: Summary,
        inputs: Inputs,
        version: Version | None = None,
        alias: str | None = None,
    ) -> Summary:
        """Swap the folder in, give `version` its alias and finish the run: all three, or none."""
        Entry(summary, inputs, written_at=datetime.now(UTC)).write(staged)
        registry = Registry(tracker)
        with (
            folders.swapped_in(staged, self.folder),
            mlflow_errors(tracker.uri),
            registry.promoting(version, alias) if version and alias else nullcontext(),
        ):
            Pin(registry).settle()
            if summary.promoted:
                Champions(registry).record(by=None, why=summary.champion)
            # Last of all: a day whose run did not finish is never taken as unchanged.
            tracker.finish(summary.mlflow_run_id or "")
        folders.remove(self.failed_folder)
        return summary.located_in(self.project)

    def fail(self, summary: Summary, write_evidence: Callable[[Path], None]) -> None:
        """Record a failure beside the last good output, which is kept."""
        try:
            with folders.staging(self.failed_folder) as staged:
                (staged / ERROR_FILE).write_text(f"{summary.error}\n", "utf-8")
                write_evidence(staged)
                Entry(summary).write(staged)
                with folders.swapped_in(staged, self.failed_folder):
                    pass
        except (OSError, PipelineError) as error:
            logger.warning("The failure could not be recorded in %s: %s", self.failed_folder, error)

    def recover(self) -> Tracker:
        """Undo what killed runs left, of any day, and return the tracker.

        MLflow is asked here, so that a fault of it shows before any work is done.
        """
        leftovers.remove_files(self.project)
        tracker = open_tracker(self.project)
        leftovers.discard_runs(tracker)
        Champions(Registry(tracker)).catch_up()
        return tracker

    def _published_state(
        self, known: Sequence[Delivery] | None, tracked: Tracked | None, is_latest: bool
    ) -> State:
        entry, config = self.entry(), self.project.config
        if entry is None or entry.inputs is None:
            return State("missed")
        now = [
            delivery
            for name, source in config.all_sources.items()
            for delivery in arrivals.up_to(
                self.date, source, (delivery for delivery in known or () if delivery.source == name)
            )
        ]
        then, present = entry.inputs, Inputs.of(config, self.date, now)
        absent = [file for file in (TABLE, REPORT_FILE) if not (self.folder / file).exists()]
        reason = (
            (f"Its {absent[0]} is gone." if absent else None)
            or staleness.of_settings(then, present)
            or (None if known is None else staleness.of_deliveries(config, then, present, now))
            or (
                tracked and staleness.of_mlflow(config, entry.summary, tracked, is_latest=is_latest)
            )
            or staleness.of_code(then, present)
        )
        if reason:
            return State("stale", reason)
        reason = staleness.of_undated(then, now) or staleness.of_erasure(self.folder)
        if reason and not is_latest:
            # Undated files and erasures have no history, so they make only the latest day stale.
            return State("published", f"{reason} A rerun would use it as it is now.")
        return State("stale", reason) if reason else State("published")
