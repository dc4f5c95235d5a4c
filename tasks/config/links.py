"""How sources are linked: which one gives a record each id, and the order of the joins."""

from collections.abc import Mapping
from datetime import date
from graphlib import CycleError, TopologicalSorter

from tasks.config.field_error import FieldError, not_among
from tasks.config.sources import Source

Sources = Mapping[str, Source]


def holders(sources: Sources, kind: str) -> dict[str, str]:
    """For each of a record's columns of that type, the source that gives it."""
    return {
        name: source_name
        for source_name, source in sources.items()
        for name, column in source.record_columns.items()
        if column.type == kind
    }


def join_order(sources: Sources) -> list[str]:
    """Order the sources so that each comes after the one that gives the id it is joined by."""
    ids = holders(sources, "id")
    needs = {
        name: [ids[source.join]] if source.join in ids else [] for name, source in sources.items()
    }
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as cycle:
        names = cycle.args[1]
        raise FieldError(
            ["sources", names[0], "join"],
            f"the joins form a cycle ({' → '.join(names)}), so none of them reaches the key",
        ) from None


def check_links(sources: Sources, key: str, decided: str | None, group: str | None) -> None:
    ids = holders(sources, "id")
    an_id = "the key or a column of type id, in a source without summaries"
    for name, source in sources.items():
        place = ["sources", name]
        if source.join not in (None, key, *ids):
            raise FieldError([*place, "join"], not_among(source.join or "", [key, *ids], an_id))
        if source.join in ids:
            check_begins([*place, "join"], sources[ids[source.join]], source.join, source.since)
        if source.grace_days and not decided:
            raise FieldError([*place, "grace_days"], "this needs 'decided', the day to count from")
    join_order(sources)
    if group is not None:
        if group not in ids:
            raise FieldError(["group"], not_among(group, ids, "a column of type id"))
        check_begins(["group"], sources[ids[group]], group, None)
    if decided is not None:
        _check_decided(sources, decided)


def check_begins(place: list[str], holder: Source, column: str, needed: date | None) -> None:
    """Refuse a column that begins after the day on which it is `needed`; None means always."""
    begins = holder.begins(column)
    if begins and begins > (needed or date.min):
        raise FieldError(place, f"'{column}' is only there since {begins}, and is needed earlier")


def _check_decided(sources: Sources, decided: str) -> None:
    dates = holders(sources, "date")
    if decided not in dates:
        raise FieldError(["decided"], not_among(decided, dates, "a column of type date"))
    holder = sources[dates[decided]]
    check_begins(["decided"], holder, decided, None)
    for field in ("join", *holder.timing, "row_id", "grace_days"):
        if getattr(holder, field):
            raise FieldError(
                ["sources", dates[decided], field],
                f"the source that holds '{decided}' makes the records, one from each of its rows, "
                f"so it cannot have {field}",
            )
