"""What `ssi init` prints of its draft."""

from dataclasses import replace

from ssi.cells.gaps import GAP_WORDS
from ssi.cells.spelling import counted, fold, shown
from tasks.commands.init.draft import DraftFeed


def summary(labels: DraftFeed, sources: list[DraftFeed], unused: list[DraftFeed]) -> list[str]:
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
    return lines


def _remarks(feed: DraftFeed) -> list[str]:
    remarks = [f"Its key is {shown(feed.key_from)}."] if feed.key_from and not feed.link else []
    if feed.link:
        remarks.append(f"Joined by {shown(feed.link.column)}, from {feed.link.source}.")
    remarks += [
        f"Only rows whose {shown(name)} is {shown(level)}." for name, level in feed.where.items()
    ]
    if feed.summaries:
        remarks.append(
            f"It has many rows for a record, so {len(feed.summaries)} summaries stand for it."
        )
    for name, column in feed.columns.items():
        if column.from_:
            remarks.append(f"Renamed {shown(column.from_)} to {shown(name)}, as its name is taken.")
        if column.missing:
            remarks.append(f"In {shown(name)}, a gap is {' or '.join(map(shown, column.missing))}.")
        remarks += [
            f"In {shown(name)}, {shown(level)} is a category and not a gap."
            for level in column.levels or ()
            if fold(level) in GAP_WORDS
        ]
    return remarks + [f"Left out {shown(name)}: {holds}." for name, holds in feed.left_out.items()]
