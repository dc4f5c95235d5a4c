"""Decisions by hand: promote or pin a version, release the pin, or accept a day's changes."""

import getpass
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path

from tasks.common import changes
from tasks.common.changes import Changes
from tasks.common.errors import UsageError
from tasks.config.day_files import REPORT_CONTENTS, REPORT_FILE, RUN_FILE
from tasks.config.project import ProjectFolder
from tasks.history.champions import Champions, Promotion
from tasks.history.day import Day
from tasks.history.ledger import Summary
from tasks.history.stores import open_tracker
from tasks.report import Contents, render_report
from tasks.tracking import Pin, Registry, Tracker, Version, labels, mlflow_errors, rewriting
from tasks.verdict.baseline import champion_follows_days

_REASON = "Promoted: accepted with 'ssi promote'."
_MOST_CHARACTERS = 1_000  # MLflow limits a tag.


def promote(
    project: ProjectFolder, number: int, by: str | None = None, why: str | None = None
) -> Promotion:
    """Sign a version off as the champion. If its day needed attention, that accepts the day."""
    by, why = _signed(by, why)
    with project.lock():
        registry = _registry(project)
        version, former, tracker = registry.version(number), registry.champion(), registry.tracker
        if former and Pin(registry).holds():
            raise UsageError(
                f"Version {former.number} is pinned. Run 'ssi pin --release' first, "
                f"or 'ssi pin {number}' to move the pin."
            )
        with mlflow_errors(tracker.uri), registry.promoting(version):
            registry.tag_version(version, verdict="accepted", decision=_REASON)
            promotion = Champions(registry).record(by, why)
            # A version that someone registered by hand may have no run of ours.
            if version.run_id and tracker.ownership.owns_run(version.run_id):
                _rewrite(
                    tracker,
                    version.day,
                    version.run_id,
                    lambda summary: summary.promoted_by_hand(number, _REASON),
                    lambda contents: _promoted(contents, promotion, former),
                )
                how = f"Version {number} was put in use with `ssi promote`."
                labels.show_acceptance(tracker, version.run_id, how, _REASON)
    return promotion


def pin(
    project: ProjectFolder, number: int, by: str | None = None, why: str | None = None
) -> Promotion:
    by, why = _signed(by, why)
    with project.lock():
        registry = _registry(project)
        Pin(registry).set(number)
        return Champions(registry).record(by, why or "Pinned with 'ssi pin'.")


def release(project: ProjectFolder) -> None:
    with project.lock():
        Pin(Registry(open_tracker(project))).release()


def accept_day(project: ProjectFolder, day: date) -> Summary:
    """Accept a day's changes as real, so that later days are compared with it. No alias moves."""
    with project.lock():
        registry, entry = _registry(project), Day(project, day).entry()
        if entry is None or entry.summary.verdict != "attention":
            raise UsageError(
                f"{day} is not a published day that needs attention. See 'ssi status'."
            )
        summary, tracker = entry.summary, registry.tracker
        if champion_follows_days(registry):
            command = summary.accepting_command if summary.refitted else "ssi run --refit"
            raise UsageError(
                "Each day is compared with the champion's here, so a change is accepted with its "
                f"model: run '{command}'."
            )
        run_id = summary.mlflow_run_id or ""
        with mlflow_errors(tracker.uri):
            _rewrite(
                tracker, day, run_id, Summary.accepted, lambda page: replace(page, accepted=True)
            )
            labels.show_acceptance(
                tracker, run_id, "Its changes were accepted with `ssi accept`.", None
            )
            for version in registry.versions():
                if version.run_id == run_id:
                    registry.tag_version(version, verdict="accepted")
    return summary.accepted().located_in(project)


def _registry(project: ProjectFolder) -> Registry:
    """Open the registry, and record the present champion before anything changes it."""
    registry = Registry(open_tracker(project))
    Champions(registry).catch_up()
    return registry


def _signed(by: str | None, why: str | None) -> tuple[str, str | None]:
    """Return who signs, by default the login name, and why. Each becomes one line."""
    by, why = (" ".join((text or "").split()) for text in (by, why))
    if max(len(by), len(why)) > _MOST_CHARACTERS:
        raise UsageError(f"--by and --why take at most {_MOST_CHARACTERS:,} characters each.")
    try:
        return by or getpass.getuser(), why or None
    except (KeyError, OSError):  # A container's user may have no name.
        return "an unnamed user", why or None


def _promoted(contents: Contents, promotion: Promotion, former: Version | None) -> Contents:
    if former and former.number != promotion.version:
        contents = replace(contents, champion_version=former.number, champion_day=former.day)
    return replace(
        contents,
        promoted=True,
        accepted=True,
        reason=_REASON,
        model_version=promotion.version,
        promotions=(*contents.promotions, promotion),
    )


def _rewrite(
    tracker: Tracker,
    day: date,
    run_id: str,
    of_summary: Callable[[Summary], Summary],
    of_report: Callable[[Contents], Contents],
) -> None:
    """Rewrite a run's report, and its day's folder unless a later run has replaced that."""
    published, run = Day(tracker.project, day), tracker.client.get_run(run_id)
    if (entry := published.entry()) and entry.summary.mlflow_run_id == run_id:
        report = _report(published.folder, of_report)
        in_folder = report | {RUN_FILE: replace(entry, summary=of_summary(entry.summary)).to_json()}
    else:
        with rewriting.copied(tracker, run, tracker.project.state) as copy:
            report, in_folder = _report(copy, of_report), {}
    rewriting.overwrite(tracker, run, report)
    changes.apply(in_folder, published.folder)


def _report(folder: Path, change: Callable[[Contents], Contents]) -> Changes:
    """The report's new files. There are none for a day that has no readable report.json."""
    try:
        contents = change(Contents.read(folder))
    except (FileNotFoundError, ValueError):
        return {}
    return {REPORT_CONTENTS: contents.to_json(), REPORT_FILE: render_report(contents).encode()}
