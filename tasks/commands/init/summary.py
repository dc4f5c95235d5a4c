"""What `ssi init` prints of its draft."""

from dataclasses import replace

from ssi.cells.gaps import GAP_WORDS
from ssi.cells.spelling import counted, fold, shown
from tasks.commands.init.draft import DraftBlanks, DraftSource


def summary(
    labels: DraftSource,
    sources: list[DraftSource],
    unused: list[DraftSource],
    blanks: list[DraftBlanks],
) -> list[str]:
    ((name, column),) = labels.columns.items()
    lines = [f"The response {shown(name)} is a {column.type}, in {labels.path}."]
    for source in sources:
        lines.append(
            f"Source {source.name}: {counted(len(source.columns), 'column')} in {source.path}"
        )
        lines += [f"  {remark}" for remark in _remarks(source)]
    for draft in unused:
        if draft.path != labels.path or draft.left_out:
            lines.append(f"No covariate in {draft.path}")
            lines += [f"  {remark}" for remark in _remarks(replace(draft, key_from=None))]
    if blanks:
        lines.append("Blanks that may not be gaps to fill. Settle each case in ssi.yaml:")
    return lines + [f"  {number}. {case}" for number, case in enumerate(blanks, 1)]


def _remarks(source: DraftSource) -> list[str]:
    remarks = (
        [f"Its key is {shown(source.key_from)}."] if source.key_from and not source.link else []
    )
    if source.link:
        remarks.append(f"Joined by {shown(source.link.column)}, from {source.link.source}.")
    remarks += [
        f"Only rows whose {shown(name)} is {shown(level)}." for name, level in source.where.items()
    ]
    if source.summaries:
        remarks.append(
            f"It has many rows for a record, so {len(source.summaries)} summaries stand for it."
        )
    for name, column in source.columns.items():
        if column.from_:
            remarks.append(f"Renamed {shown(column.from_)} to {shown(name)}, as its name is taken.")
        if column.missing:
            remarks.append(f"In {shown(name)}, a gap is {' or '.join(map(shown, column.missing))}.")
        remarks += [
            f"In {shown(name)}, {shown(level)} is a category and not a gap."
            for level in column.levels or ()
            if fold(level) in GAP_WORDS
        ]
    asked: dict[str, list[str]] = {}
    for name in source.columns:
        if question := source.question_on(name):
            asked.setdefault(question, []).append(shown(name))
    remarks += [f"Check {', '.join(names)}: {question}." for question, names in asked.items()]
    return remarks + [
        f"Left out {shown(name)}: {holds}." for name, holds in source.left_out.items()
    ]
