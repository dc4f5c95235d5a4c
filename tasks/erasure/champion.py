"""Replace a champion that an erasure had to withdraw."""

from collections.abc import Callable
from datetime import date

from tasks.common.errors import PipelineError
from tasks.config.day_files import MODEL
from tasks.config.project import ProjectFolder
from tasks.erasure.erasure_list import ErasureList, Refit
from tasks.history.ledger import Summary
from tasks.history.stores import open_tracker
from tasks.tracking import Pin, Registry, Tracker, Version, mlflow_errors


def note_champion(tracker: Tracker, run_id: str, erased: ErasureList) -> None:
    """If this run has the champion, record that it needs a refit. Call it before withdrawing."""
    registry = Registry(tracker)
    if (champion := registry.champion()) and champion.run_id == run_id:
        erased.refit = Refit(champion.number, champion.day, Pin(registry).holds())
        erased.write(tracker.project)


def replace_champion(project: ProjectFolder, run: Callable[[date], Summary]) -> list[str]:
    """Fit a withdrawn champion's day again, with `run`. Returns warnings."""
    if (refit := ErasureList.read(project).refit) is None:
        return []
    with project.lock():
        is_vacant = Registry(open_tracker(project)).champion() is None
    summary = run(refit.day) if is_vacant else None
    with project.lock():
        registry, erased = Registry(open_tracker(project)), ErasureList.read(project)
        if (champion := registry.champion() or _stand_in(registry, summary)) is None:
            raise PipelineError(
                f"The people are erased, but the champion had to be withdrawn, and {refit.day} "
                f"could not be fitted again. {summary and summary.error}\n"
                "Run a day, and then 'ssi erase' to finish."
            )
        registry.set_champion(champion)
        if refit.was_pinned:
            Pin(registry).set(champion.number)
        erased.refit = None
        erased.write(project)
    warning = (
        f"The champion, version {refit.version}, could not be cleaned. Version {champion.number}, "
        f"of {champion.day}, has its place{' and its pin' if refit.was_pinned else ''}, so scores "
        "will differ."
    )
    return [
        warning,
        *(() if champion.is_sound else ["That day needs attention: see 'ssi status'."]),
    ]


def _stand_in(registry: Registry, refitted: Summary | None) -> Version | None:
    """The latest good model, or else the refitted one even if its day needs attention."""
    tracker = registry.tracker
    with mlflow_errors(tracker.uri):
        working = [
            version for version in registry.versions() if tracker.names_in(version.run_id, MODEL)
        ]
    if good := [version for version in working if version.is_sound]:
        return max(good, key=lambda version: (version.day, version.number))
    run_id = refitted and refitted.mlflow_run_id
    return next((version for version in working if version.run_id == run_id), None)
