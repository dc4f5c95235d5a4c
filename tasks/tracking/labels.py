"""Show a daily run's verdict in MLflow: in its name and colour, and at the top of its page.

Erasure does not rewrite tags, so they must hold no row's values and name no level.
"""

from collections.abc import Sequence
from datetime import date

from tasks.common.markdown import bullets
from tasks.tracking.runs import Tracker

NOTE_TAG = "mlflow.note.content"  # shown at the top of a run's page
_REPLACED_TAG = "ssi.replaced_by"
_RULE = "\n\n---\n\n"  # What follows it in a note is the user's own text.
_MOST_CHARACTERS = 4000  # of findings. MLflow limits a tag to 8,000.
# These names lack the project's, because the list of runs cuts a long name short.
_NAMES = {"attention": "⚠ {} attention", "accepted": "{} accepted", "replaced": "{} replaced"}
_COLOURS = {"good": "#1d6b45", "attention": "#e0301e", "accepted": "#2c5f94", "replaced": "#bcc4cf"}


def show_verdict(
    tracker: Tracker,
    run_id: str,
    findings: Sequence[str],
    accepting_command: str | None,
    decay: str | None,
) -> None:
    """Label a new run. It is good unless there are findings."""
    listed = bullets(findings or ([decay] if decay else []))
    if len(listed) > _MOST_CHARACTERS:
        listed = f"{listed[:_MOST_CHARACTERS]}… report.html has the rest."
    advice = f"If the change is real, accept it with `{accepting_command}`."
    lead = f"**This day needs attention.** No new model was put in use. {advice}"
    if not findings:
        lead = "**The data is good, but the model in use has decayed.**"
    tags = {"decayed": "true"} if decay else {}
    _label(tracker, run_id, tags, f"{lead}\n\n{listed}" if listed else "")


def show_acceptance(tracker: Tracker, run_id: str, how: str, decision: str | None) -> None:
    """Label the run of a day that was accepted or promoted by hand. A good day stays good."""
    tags, lead = {"champion_decision": decision} if decision else {}, ""
    if tracker.client.get_run(run_id).data.tags.get("verdict") != "good":
        tags["verdict"], lead = "accepted", f"**Accepted.** {how}"
    _label(tracker, run_id, tags, lead)


def show_replaced(tracker: Tracker, day: date, run_id: str) -> None:
    """Label the other runs of a day as replaced by this one."""
    same_day = f"tags.date = '{day}' AND tags.`ssi.kind` = 'daily'"
    lead = "**Replaced.** This day was run again, and a later run has its current results."
    for run in list(tracker.search(f"{same_day} AND attributes.status = 'FINISHED'")):
        if run.info.run_id != run_id and _REPLACED_TAG not in run.data.tags:
            _label(tracker, run.info.run_id, {_REPLACED_TAG: run_id}, lead)


def _label(tracker: Tracker, run_id: str, tags: dict[str, str], lead: str) -> None:
    """Set these tags, and the name and colour that follow. `lead` becomes the note's opening."""
    run = tracker.client.get_run(run_id)
    if run.info.lifecycle_stage != "active":  # A deleted run takes no tag.
        return
    now = run.data.tags | tags
    state = "replaced" if _REPLACED_TAG in now else now["verdict"]
    tags = tags | {"mlflow.runColor": _COLOURS[state]}
    if lead:
        tags[NOTE_TAG] = _with_lead(now.get(NOTE_TAG, ""), lead)
    for tag, value in tags.items():
        tracker.client.set_tag(run_id, tag, value)
    if state in _NAMES and "date" in now:
        tracker.client.update_run(run_id, name=_NAMES[state].format(now["date"]))


def _with_lead(note: str, lead: str) -> str:
    """Replace the note's opening paragraph. The findings and the user's text are kept."""
    ours, rule, theirs = note.partition(_RULE)
    findings = ours.partition("\n\n")[2] if rule else ""
    return f"{lead}\n\n{findings}".strip() + _RULE + (theirs if rule else note)
