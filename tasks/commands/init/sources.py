"""Draft one table as a source: its columns, its dates and, if it has events, its summaries."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssi.cells.spelling import fold, shown
from tasks.commands.init import doubts, identifiers
from tasks.commands.init.dates import describe_dates, has_days
from tasks.commands.init.draft import DraftLink, DraftSource
from tasks.commands.init.events import summaries_of
from tasks.commands.init.routes import Route
from tasks.commands.init.survey import Survey, describe_column
from tasks.commands.init.timing import DecisionDates, timing_of
from tasks.config import Column
from tasks.tables.inference.coded import are_few_and_no_count, may_be_codes

_CODES = "drafted as a category, since the numbers look like codes. For amounts, write integer"
_SERIAL = (
    "it may be a serial number, as it rises with the rows or the decisions. If so, take it out"
)
_TELLING = "alone it nearly gives the response. If it is from after the decision, take it out"
_KIN = "others with its prefix nearly give the response. If it follows the decision, take it out"
HINDSIGHT = (_TELLING, _KIN)
_FEW = "it has few values. If they are codes for classes, write category"
_WEIGHT = "it may be a survey weight. If it says how many people a row stands for, add role: weight"
_MONTHS = "each month counts as its first day"


@dataclass(frozen=True, eq=False)
class InitRequest:
    """What the user asked for, and what follows from it for every table."""

    response: str
    outcomes: pd.Series  # the response as numbers or text, by the key
    routes: dict[Survey, Route]
    decision: DecisionDates | None
    date_format: str | None


def draft_source(table: Survey, request: InitRequest) -> DraftSource:
    route, described = request.routes[table], _columns(table, request)
    columns = {name: rules for name, rules in described.items() if isinstance(rules, Column)}
    dates = {name: column for name, column in columns.items() if column.type == "date"}
    timing = timing_of(table, route, dates, request.decision)
    draft = DraftSource(
        name=table.series.name,
        path=table.series.path,
        key_from=route.column,
        columns=columns,
        left_out={name: holds for name, holds in described.items() if isinstance(holds, str)},
        choices=table.choices,
        link=DraftLink(route.by.table.series.name, route.by.column) if route.by.table else None,
        where=route.where,
        timing=timing.settings,
        doubt=route.doubt,
        warnings=tuple(timing.warnings),
    )
    draft = _without(draft, timing.left_out)
    if route.has_many_rows:
        return _with_summaries(_with_codes(draft, table), table, route)
    draft = _with_codes(_with_doubts(draft, table, request), table)
    return _warned_of_hindsight(draft, timing.later) if request.decision else draft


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


def _with_codes(draft: DraftSource, table: Survey) -> DraftSource:
    """The draft with a category for each column of whole numbers that look like codes."""
    coded = {
        name: column.model_copy(update={"type": "category"})
        for name, column in draft.columns.items()
        if column.is_number and may_be_codes(name, table.numbers(name, column.missing))
    }
    few = (
        name
        for name, column in draft.columns.items()
        if column.type == "integer"
        and are_few_and_no_count(
            name, table.numbers(name, column.missing), has_codes=bool(column.missing)
        )
    )
    questions = dict.fromkeys(few, _FEW) | dict.fromkeys(coded, _CODES) | draft.questions
    return replace(draft, columns=draft.columns | coded, questions=questions)


def _with_doubts(draft: DraftSource, table: Survey, request: InitRequest) -> DraftSource:
    """The draft without serial numbers, and with a question on each column that may mislead."""
    route, decision = request.routes[table], request.decision
    serials, questions = {}, {}
    for name, column in draft.columns.items():
        if column.type == "date" and not has_days(column):
            questions[name] = _MONTHS
        if column.type in ("date", "id"):
            continue
        values = route.for_records(table, name)
        if column.is_number:
            values = table.as_numbers(name, values, column.missing)
            if doubts.may_be_weight(name, values):
                questions[name] = _WEIGHT
        if column.type == "integer":
            in_file = pd.Series(table.numbers(name, column.missing))
            # A table may be sorted by an amount, but amounts leave most numbers unused.
            is_dense = in_file.max() - in_file.min() < 2 * len(in_file)
            if doubts.is_named_serial(name, in_file.to_numpy()):
                serials[name] = "serial numbers, or others that name a row"
                continue
            if (is_dense and doubts.rises_with(in_file, pd.Series(np.arange(len(in_file))))) or (
                decision and doubts.rises_with(values, decision.days)
            ):
                questions[name] = _SERIAL
        if doubts.tells_outcome(values, request.outcomes):
            questions[name] = _TELLING
    # Columns with one prefix, such as LP_, tend to come from one system at one time.
    telling = (re.match(r"[^_.]+[_.]", name) for name in questions if questions[name] == _TELLING)
    prefixes = tuple(prefix[0] for prefix in telling if prefix)
    kin = {name: _KIN for name in draft.columns if name.startswith(prefixes)}
    return replace(_without(draft, serials), questions=kin | questions)


def _warned_of_hindsight(draft: DraftSource, later_dates: list[str]) -> DraftSource:
    warnings = list(draft.warnings)
    if later_dates:
        warnings.append(
            f"{draft.path} has dates from after the decision ({', '.join(map(shown, later_dates))}"
            "), which are left out. Other columns may have been written later too: take those out."
        )
    if telling := [shown(name) for name, text in draft.questions.items() if text == _TELLING]:
        warnings.append(
            f"{draft.path}: the response can nearly be told from {' or '.join(telling)} alone. "
            "Take out any column that is written after the decision."
        )
    return replace(draft, warnings=tuple(warnings))


def _with_summaries(draft: DraftSource, table: Survey, route: Route) -> DraftSource:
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
    summarised = {name: columns[name] for name in columns if name != draft.timing.get("until")}
    if not summarised:
        return _without(replace(draft, timing={}), dict.fromkeys(columns, "dates"))
    summaries = tuple(summaries_of(draft.name, summarised, draft.timing.get("time")))
    return replace(draft, columns=columns, left_out=left_out, row_id=row_id, summaries=summaries)


def _without(draft: DraftSource, reasons: dict[str, str]) -> DraftSource:
    columns = {name: column for name, column in draft.columns.items() if name not in reasons}
    return replace(draft, columns=columns, left_out=reasons | draft.left_out)
