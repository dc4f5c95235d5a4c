"""Choose the dates that say when a table's rows count: `time`, `until` and `known_on`."""

import re
from dataclasses import dataclass, field

import pandas as pd

from ssi.cells.spelling import counted, shown
from tasks.commands.init.dates import days_of, has_days
from tasks.commands.init.routes import Route
from tasks.commands.init.survey import Survey
from tasks.config import Column
from tasks.tables.inference.column_types import words_of

_VALIDITY_END = re.compile(r"(valid|effective).?(to|thru|through|till|end)|until|expir")
_START = re.compile(r"(^|[\W_])(from|start|started|begin|begins)(date)?($|[\W_])")
_END = re.compile(r"(^|[\W_])(to|end|ends|ended|stop)(date)?($|[\W_])")
_RECORDED = re.compile(
    r"(^|[\W_])(creat|record|enter|entry|load|insert|ingest|report|posted|updat|modif|receiv|known)"
)


@dataclass(frozen=True, eq=False)
class DecisionDates:
    """The column that says when each record is decided. `days` is indexed by the key."""

    table: Survey
    name: str
    column: Column
    days: pd.Series


@dataclass
class Timing:
    settings: dict[str, str] = field(default_factory=dict)  # such as {"time": "booked"}
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each date
    warnings: list[str] = field(default_factory=list)
    later: list[str] = field(default_factory=list)  # the dates left out for following a decision


def timing_of(
    table: Survey, route: Route, dates: dict[str, Column], decision: DecisionDates | None
) -> Timing:
    """Decide what each of a table's `dates` is for."""
    if not dates or not (decision or route.has_many_rows):
        return Timing(left_out=dict.fromkeys(dates, "dates"))
    days = _days_of_rows(table, route, dates)
    exact = [name for name in dates if has_days(dates[name])]
    is_deciding = decision is not None and decision.table is table
    timing = Timing({} if is_deciding else _by_name(days[exact]))
    others = [name for name in dates if name not in timing.settings.values()]
    with_days = sorted((name for name in others if name in exact), key=lambda n: days[n].hasnans)
    days = _from_decision(days, route, decision)
    later = {name: count for name in others if (count := int((days[name] > 0).sum()))}
    if route.has_many_rows and with_days:
        timing.settings = {"time": with_days[0]} | timing.settings
    # A row that has a date from before every decision was there in time. Only the cell came later.
    elif with_days and not is_deciding and "known_on" not in timing.settings and [*later] == others:
        time = min(with_days, key=later.__getitem__)
        timing.settings = {"time": time} | timing.settings
        timing.warnings.append(_drafted(table, "time", time, counted(later[time], "record")))

    if time_name := timing.settings.get("time"):
        days = days[days[time_name] < 0]
    for setting, name in timing.settings.items():
        count = int((days[name] < 0 if setting == "until" else days[name] >= 0).sum())
        if count and setting != "time":
            timing.warnings.append(_drafted(table, setting, name, counted(count, "row")))
    for name in (name for name in others if name != time_name):
        if route.has_many_rows:
            timing.left_out[name] = "other dates. It may suit 'known_on' or 'until'"
            if count := int((days[name] >= 0).sum()):
                timing.warnings.append(_question(table, name, count))
        elif name in later:
            timing.left_out[name] = f"it is after the decision in {counted(later[name], 'record')}"
            timing.later.append(name)
    return timing


def _by_name(days: pd.DataFrame) -> dict[str, str]:
    """`until` and `known_on`, where a column's name says that it is one of them."""
    words = {str(name): words_of(str(name)) for name in days}
    has_start = any(map(_START.search, words.values()))
    settings: dict[str, str] = {}
    for name, text in words.items():
        if _VALIDITY_END.search(text) or (has_start and _END.search(text)):
            settings.setdefault("until", name)
    full = days.drop(columns=list(settings.values())).dropna(axis="columns")
    # A row is recorded after its event. Without an earlier date, this one is the row's `time`.
    for name in filter(full.__contains__, words):
        lags = full.drop(columns=name).rsub(full[name], axis=0)
        if _RECORDED.search(words[name]) and (lags.mean() > 0).any():
            settings["known_on"] = name
    return settings


def _days_of_rows(table: Survey, route: Route, dates: dict[str, Column]) -> pd.DataFrame:
    """Each row's dates in days since 1970, indexed by its key or id."""
    rows = route.rows(table, *dates)
    if not route.has_many_rows:
        rows = rows.drop_duplicates(route.column, keep="last")
    days = {
        name: days_of(table.texts(name, list(rows[name].fillna(""))), column)
        for name, column in dates.items()
    }
    return pd.DataFrame(days, index=pd.Index(rows[route.column]))


def _from_decision(
    days: pd.DataFrame, route: Route, decision: DecisionDates | None
) -> pd.DataFrame:
    """For each pair of a record and one of its rows, the days from the decision to each date."""
    if decision is None:
        return days[:0]
    pairs = route.by.values.dropna().rename("").to_frame().join(days, on="", how="inner")
    return pairs[days.columns].sub(decision.days.reindex(pairs.index).to_numpy(), axis=0)


def _drafted(table: Survey, setting: str, name: str, count: str) -> str:
    side = {"time": "after", "until": "before", "known_on": "on or after"}[setting]
    return (
        f"{table.series.path}: {shown(name)} is {side} the decision in {count}. "
        f"The draft has '{setting}: {name}', so those rows are left out."
    )


def _question(table: Survey, name: str, count: int) -> str:
    return (
        f"{table.series.path}: {shown(name)} is on or after the decision in "
        f"{counted(count, 'row')}, which the draft counts. If it says when a row was recorded or "
        f"changed, declare it and add 'known_on: {name}'. If it ends a row, add 'until: {name}'."
    )
