"""Choose the champion by hand: promote a version, pin one, or release the pin."""

from dataclasses import replace
from pathlib import Path

from tasks.common import changes
from tasks.common.changes import Changes
from tasks.common.errors import UsageError
from tasks.config.day_files import REPORT_CONTENTS, REPORT_FILE, RUN_FILE
from tasks.config.project import ProjectFolder
from tasks.history.day import Day
from tasks.history.stores import open_tracker
from tasks.report import Contents, render_report
from tasks.tracking import Pin, Registry, Tracker, Version, labels, mlflow_errors, rewriting

_REASON = "Promoted: accepted with 'ssi promote'."


def accept(project: ProjectFolder, number: int) -> Version:
    """Make a version the champion, so that later days are compared with its day."""
    with project.lock():
        registry = Registry(open_tracker(project))
        version, champion = registry.version(number), registry.champion()
        if champion and Pin(registry).holds():
            raise UsageError(
                f"Version {champion.number} is pinned. Run 'ssi pin --release' first, "
                f"or 'ssi pin {number}' to move the pin."
            )
        with mlflow_errors(registry.tracker.uri), registry.promoting(version):
            # A version that someone registered by hand may have no run of ours.
            if version.run_id and registry.tracker.ownership.owns_run(version.run_id):
                _record_acceptance(registry.tracker, version, champion)
            registry.explain(version, "accepted", _REASON)
    return version


def pin(project: ProjectFolder, number: int) -> Version:
    with project.lock():
        return Pin(Registry(open_tracker(project))).set(number)


def release(project: ProjectFolder) -> None:
    with project.lock():
        Pin(Registry(open_tracker(project))).release()


def _record_acceptance(tracker: Tracker, version: Version, former: Version | None) -> None:
    """Rewrite the version's run, and its day's folder unless a later run has replaced that."""
    day, run = Day(tracker.project, version.day), tracker.client.get_run(version.run_id)
    if (entry := day.entry()) and entry.summary.mlflow_run_id == version.run_id:
        report = _accepted_report(day.folder, version, former)
        accepted = replace(entry, summary=entry.summary.accepted(version.number, _REASON))
        in_folder = report | {RUN_FILE: accepted.to_json()}
    else:
        with rewriting.copied(tracker, run, tracker.project.state) as copy:
            report, in_folder = _accepted_report(copy, version, former), {}
    rewriting.overwrite(tracker, run, report)
    changes.apply(in_folder, day.folder)
    labels.show_acceptance(tracker, version, _REASON)


def _accepted_report(folder: Path, version: Version, former: Version | None) -> Changes:
    """The report's new files. There are none for a day that has no readable report.json."""
    try:
        contents = Contents.read(folder)
    except (FileNotFoundError, ValueError):
        return {}
    contents = replace(
        contents, promoted=True, accepted=True, reason=_REASON, model_version=version.number
    )
    if former and former.number != version.number:
        contents = replace(contents, champion_version=former.number, champion_day=former.day)
    return {REPORT_CONTENTS: contents.to_json(), REPORT_FILE: render_report(contents).encode()}
