"""A modest set of summaries for a table with many rows for a record."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from tasks.config import Column
from tasks.config.summaries import Summary

_MOST_NUMBERS = 3
_MOST_CATEGORIES = 2
_RECENT_DAYS = 90
_NUMBERING = re.compile(
    r"(^|[\W_])(account|acct|phone|iban|zip|code|no|nr)($|[\W_])", re.IGNORECASE
)


@dataclass(frozen=True)
class DraftSummary:
    name: str
    summary: Summary
    meaning: str


def summaries_of(source: str, columns: dict[str, Column], time: str | None) -> list[DraftSummary]:
    numbers = [name for name, column in columns.items() if _is_amount(name, column)][:_MOST_NUMBERS]
    labels = [name for name, column in columns.items() if column.is_category][:_MOST_CATEGORIES]
    counted = time or next(iter(columns))
    summaries = [("rows", Summary(count=counted), "how many rows the record has")]
    if time:
        summaries += [
            (
                f"rows_{_RECENT_DAYS}d",
                Summary(count=time, days=_RECENT_DAYS),
                f"how many in the last {_RECENT_DAYS} days",
            ),
            ("days_since_first", Summary(first=time), "days from its first row to the decision"),
            ("days_since_last", Summary(last=time), "days from its last row to the decision"),
        ]
    for name in numbers:
        summaries += _of_number(name, has_time=time is not None)
    summaries += [
        (f"{name}_kinds", Summary(distinct=name), f"how many different values of {name}")
        for name in labels
    ]
    return [
        DraftSummary(f"{source}_{name}", summary, meaning) for name, summary, meaning in summaries
    ]


def _is_amount(name: str, column: Column) -> bool:
    """Whether a column holds amounts, and not account or phone numbers."""
    return column.is_number and not (column.type == "integer" and _NUMBERING.search(name))


def _of_number(name: str, *, has_time: bool) -> Iterator[tuple[str, Summary, str]]:
    yield f"{name}_mean", Summary(mean=name), f"the mean {name}"
    if has_time:
        yield f"{name}_min", Summary(min=name), f"the lowest {name}"
        yield f"{name}_last", Summary(last=name), f"the latest {name}"
    else:
        yield f"{name}_sum", Summary(sum=name), f"the total {name}"
