"""Draft one table as a source: its columns, its dates and, if it has events, its summaries."""

from dataclasses import dataclass, replace

import pandas as pd

from ssi.cells.spelling import counted, fold, shown
from tasks.commands.init import identifiers
from tasks.commands.init.dates import days_of, describe_dates
from tasks.commands.init.draft import DraftLink, DraftSource
from tasks.commands.init.events import summaries_of
from tasks.commands.init.routes import Route
from tasks.commands.init.survey import Survey, describe_column
from tasks.config import Column


@dataclass(frozen=True, eq=False)
class DecisionDates:
    """The column that says when each record is decided. `days` is indexed by the key."""

    table: Survey
    name: str
    column: Column
    days: pd.Series


@dataclass(frozen=True)
class InitRequest:
    """What the user asked for, and what follows from it for every table."""

    response: str
    routes: dict[Survey, Route]
    decision: DecisionDates | None
    date_format: str | None


def draft_source(table: Survey, request: InitRequest) -> DraftSource:
    route, described = request.routes[table], _columns(table, request)
    columns = {name: rules for name, rules in described.items() if isinstance(rules, Column)}
    dates = [name for name, column in columns.items() if column.type == "date"]
    draft = DraftSource(
        name=table.series.name,
        path=table.series.path,
        key_from=route.column,
        columns=columns,
        left_out={name: holds for name, holds in described.items() if isinstance(holds, str)},
        choices=table.choices,
        link=DraftLink(route.by.table.series.name, route.by.column) if route.by.table else None,
        where=route.where,
        doubt=route.doubt,
    )
    if route.has_many_rows:
        return _with_summaries(draft, table, route, dates)
    if request.decision is None:
        return _without(draft, dict.fromkeys(dates, "dates"))
    return _in_time(draft, table, route, request.decision, dates)


def _columns(table: Survey, request: InitRequest) -> dict[str, Column | str]:
    raw, route, decision = table.latest, request.routes[table], request.decision
    links = {other.by.column for other in request.routes.values() if other.by.table is table}
    roles = [raw.find(name) for name in (route.column, request.response, *route.where)]
    described: dict[str, Column | str] = {}
    for position, name in enumerate(raw.header):
        if position in roles or (name and raw.find(name) != position):
            continue
        if not name:
            described[name] = "a column without a name"
        elif name in links:
            described[name] = Column(type="id")
        elif decision and decision.table is table and fold(name) == fold(decision.name):
            described[name] = decision.column
        else:
            described[name] = _described(table, name, route, request.date_format)
    for earlier in table.deliveries.values():
        gone = (name for name in earlier.header if name and raw.find(name) is None)
        described |= dict.fromkeys(gone, "absent from the latest delivery")
    return described


def _described(table: Survey, name: str, route: Route, date_format: str | None) -> Column | str:
    plain = describe_column(table, name, route.column)
    is_everywhere = all(raw.find(name) is not None for raw in table.deliveries.values())
    if identifiers.is_named_as_id(name) or not is_everywhere:
        return plain
    return describe_dates(table, name, date_format) or plain


def _with_summaries(
    draft: DraftSource, table: Survey, route: Route, dates: list[str]
) -> DraftSource:
    time = next((name for name in dates if draft.columns[name].format != "%Y-%m"), None)
    draft = _without(draft, {name: "other dates" for name in dates if name != time})
    row_id = next(
        (
            name
            for name in identifiers.ids_of(table)
            if name != route.column
            and identifiers.is_named_as_id(name)
            and table.frame(name, latest=True)[name].is_unique
        ),
        None,
    )
    columns = draft.columns or {
        name: Column(type="id") for name in identifiers.ids_of(table) if name != route.column
    }
    if not columns:
        return draft
    left_out = {
        name: holds
        for name, holds in draft.left_out.items()
        if name != row_id and name not in columns
    }
    summaries = tuple(summaries_of(draft.name, columns, time))
    return replace(
        draft, columns=columns, left_out=left_out, time=time, row_id=row_id, summaries=summaries
    )


def _in_time(
    draft: DraftSource, table: Survey, route: Route, decision: DecisionDates, dates: list[str]
) -> DraftSource:
    """The draft without what is dated after the decision: whole rows, or else the column."""
    later = {}
    for name in dates:
        texts = route.for_records(table, name).dropna()
        days = pd.Series(days_of(table.texts(name, list(texts)), draft.columns[name]), texts.index)
        if count := int((days > decision.days.reindex(days.index)).sum()):
            later[name] = count
    reasons = {
        name: f"it is after the decision in {counted(count, 'record')}"
        for name, count in later.items()
    }
    # A row that has a date from before every decision was there in time. Only the cell came later.
    if not later or decision.table is table or len(later) < len(dates):
        return _without(draft, reasons)
    time = min(later, key=later.__getitem__)
    warning = (
        f"{draft.path}: {shown(time)} is after the decision in {counted(later[time], 'record')}. "
        f"The draft has 'time: {time}', so those rows are left out."
    )
    del reasons[time]
    return replace(_without(draft, reasons), time=time, warning=warning)


def _without(draft: DraftSource, reasons: dict[str, str]) -> DraftSource:
    columns = {name: column for name, column in draft.columns.items() if name not in reasons}
    return replace(draft, columns=columns, left_out=reasons | draft.left_out)
