"""Find out that a day is unchanged before any server is started."""

from contextlib import suppress
from datetime import date

from tasks.common.errors import PipelineError
from tasks.config.project import ProjectFolder
from tasks.erasure import list_checks
from tasks.history import leftovers, lost_deliveries
from tasks.history.day import Day
from tasks.history.ledger import Summary
from tasks.history.stores import Warehoused, lost_pin
from tasks.tracking import Tracker
from tasks.warehouse import arrivals


def plainly_unchanged(project: ProjectFolder, day: date, *, refit: bool) -> Summary | None:
    """Return the summary of a good day that a run would leave as it is. In any doubt, None."""
    today = Day(project, day)
    with project.lock(), suppress(PipelineError):
        leftovers.remove_files(project)
        entry, stored = today.entry(), Warehoused.peek(project)
        if (
            entry
            and entry.summary.verdict == "good"
            and stored
            and arrivals.are_as_stored(today.project, day, stored.signatures)
            and not lost_deliveries.lost_files(today.project, day, stored.sightings)
            and not list_checks.warnings_of(project)
            and (tracker := Tracker.quick(today.project))
            and (summary := today.unchanged(tracker, list(stored.signatures), refit=refit))
        ):
            return summary.warned(*lost_pin(tracker))
    return None
