"""The one way from typed deliveries to a day's records."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.applicability import Condition
from ssi.cells.spelling import counted, fold, shown
from tasks.common.errors import DataError
from tasks.config import Config
from tasks.config.links import holders, join_order
from tasks.config.settings import RESPONSE
from tasks.modelling.links import Link
from tasks.modelling.records import Records
from tasks.warehouse import link_checks, snapshots
from tasks.warehouse.as_of import Found, find
from tasks.warehouse.blocks import block_of, typed
from tasks.warehouse.connection import Connection
from tasks.warehouse.decisions import Decisions, day_number, decisions_of
from tasks.warehouse.notations import notations_of
from tasks.warehouse.typings import TypedDelivery
from tasks.warehouse.views import Rows, registered

# The first 32 bits of a key's MD5 decide, so a record stays on its side from day to day.
_HELD_OUT = "('0x' || md5(unit)[:8])::UBIGINT % 100 < 30"


def read_records(
    warehouse: Connection,
    config: Config,
    typings: Mapping[str, Sequence[TypedDelivery]],
    day: date | None = None,
    keys: Collection[str] | None = None,
) -> Records:
    """The records of `day`, by default today; or those of `keys` alone. This writes nothing."""
    day = day or config.today()
    for feed, own in typings.items():
        snapshots.require_whole(warehouse, config, feed, own)
    rows = {feed: Rows.of(warehouse, config, feed, typings.get(feed, ())) for feed in config.feeds}
    decisions = decisions_of(config, rows, day, keys)
    joined = _Joined(config, decisions, is_whole=keys is None)
    for name in join_order(config.sources):
        joined.add(name, rows[name])
    labels = find(config, RESPONSE, rows[RESPONSE], decisions.keys, decisions.days)

    [(name, column)] = config.response.columns.items()
    is_young = np.zeros(len(decisions.keys), dtype=bool)
    if config.response.matures_days is not None:
        is_young = day_number(day) - decisions.days < config.response.matures_days
    response = typed(labels.cells[name].mask(is_young), column)
    groups = None
    if config.group:
        groups = joined.ids[config.group].fillna(f"{config.key} " + decisions.keys)
    units = decisions.keys if groups is None else groups
    found = joined.found | {RESPONSE: labels}
    applicability, covariates = config.applicability, joined.table(config.covariates)
    doubts = [
        *_unmet_conditions(config, covariates),
        *_doubts_about_age(config, day, decisions, is_young),
    ]
    return Records(
        keys=decisions.keys,
        covariates=applicability.settled(covariates),
        response=response,
        target=np.log(response) if config.response.transform == "log" else response,
        present=pd.DataFrame({source: joined.gives(source) for source in config.sources}),
        held_out=_in_holdout(warehouse, units) & response.notna().to_numpy(),
        origins=pd.DataFrame({feed: _origins(rows[feed], found[feed]) for feed in config.feeds}),
        decided=decisions.dates(config),
        groups=groups,
        monitors=joined.table(config.monitors) if config.monitors else None,
        ids=pd.DataFrame(joined.ids) if joined.ids else None,
        rows_behind=joined.rows_behind(),
        positive=_positive(config, response) if keys is None else None,
        applicability=applicability,
        links=tuple(joined.links[source] for source in config.sources),
        undecided=decisions.undecided,
        immature=int((is_young & labels.cells[name].notna()).sum()),
        warnings=(*decisions.warnings, *joined.warnings, *(doubts if keys is None else ())),
        notations=notations_of(warehouse, config, typings) if keys is None else {},
    )


@dataclass
class _Joined:
    """The sources that have been joined so far."""

    config: Config
    decisions: Decisions
    is_whole: bool  # a few chosen records say nothing about a link
    found: dict[str, Found] = field(default_factory=dict)
    columns: dict[str, pd.Series] = field(default_factory=dict)
    ids: dict[str, pd.Series] = field(default_factory=dict)
    links: dict[str, Link] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # For each source, the records that are known to have nothing in it.
    lacking: dict[str, NDArray[np.bool_]] = field(default_factory=dict)

    def add(self, name: str, rows: Rows) -> None:
        config, source, days = self.config, self.config.sources[name], self.decisions.days
        links = self.ids.get(source.join or "", self.decisions.keys)
        found = self.found[name] = find(config, name, rows, links, days)
        link = self.links[name] = link_checks.link_of(config, name, links, found)

        lacking = self.lacking.get(link.through or "", np.zeros(len(links), dtype=bool))
        is_complete = source.absent == "none"
        # Without the id, or before any delivery, it is unknown what the source has.
        if is_complete and rows.typings:
            lacking = lacking | (links.notna().to_numpy() & (found.rank == 0))
        self.lacking[name] = lacking
        self.columns |= block_of(config, name, found, days, lacking & is_complete)
        for column in holders({name: source}, "id"):
            self.ids[column] = found.cells[column].astype("str")

        self.warnings += [*found.warnings, *link_checks.repeats(name, source, rows)]
        self.warnings += link_checks.early_end(name, source, rows, found, days)
        self.warnings += link_checks.outlived(name, source, rows, links)
        if self.is_whole:
            self.warnings += link_checks.matching(source, link, rows, links)
            if name != config.deciding_source:
                self.warnings += link_checks.hindsight(source, link, found, days)

    def table(self, names: Collection[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self.columns[name] for name in names})

    def gives(self, source: str) -> NDArray[np.bool_]:
        if block := self.config.covariates_of(source):
            return self.table(block).notna().any(axis=1).to_numpy() | self.lacking[source]
        return (self.found[source].rank > 0) | self.lacking[source]

    def rows_behind(self) -> pd.DataFrame | None:
        counts = pd.concat([self.found[name].rows_behind for name in self.config.sources], axis=1)
        return counts if counts.shape[1] else None


def _in_holdout(warehouse: Connection, units: pd.Series) -> NDArray[np.bool_]:
    with registered(warehouse, "units", pd.DataFrame({"unit": units})):
        sides = warehouse.sql(f"SELECT {_HELD_OUT} AS side FROM units").to_arrow_table()
    return np.asarray(sides["side"].to_numpy(), dtype=bool)


def _origins(rows: Rows, found: Found) -> pd.Categorical:
    # The oldest comes first. One query's deliveries on two days may be alike in every way.
    labels = [typing.delivery.label for typing in rows.typings]
    return pd.Categorical(labels, list(dict.fromkeys(labels))).take(found.rank - 1, allow_fill=True)


def _positive(config: Config, response: pd.Series) -> str | None:
    if not config.response.is_category:
        return None
    counts = response.value_counts(sort=False)
    counts, chosen = counts[counts > 0], config.response.positive
    if chosen is None or len(counts) < 2:
        return str(counts[::-1].idxmin()) if len(counts) == 2 else None
    named = [level for level in counts.index if fold(level) == fold(chosen)]
    if len(counts) > 2 or not named:
        raise DataError(
            f"response.positive must be one of two classes, and the response has {len(counts):,}"
            + ("." if named else f", none of them '{chosen}'.")
        )
    return str(named[0])


def _unmet_conditions(config: Config, covariates: pd.DataFrame) -> Iterator[str]:
    for name, column in config.covariates.items():
        for reason, levels in column.applies_if.items():
            reasons = covariates[reason][covariates[name].notna()].dropna()
            if len(reasons) and not Condition(name, reason, levels).holds(reasons).any():
                yield (
                    f"All {counted(len(reasons), 'value')} of {name} count as not applicable, as "
                    f"none is beside {reason} {' or '.join(map(shown, levels))}. Check applies_if."
                )


def _doubts_about_age(
    config: Config, day: date, decisions: Decisions, is_young: NDArray[np.bool_]
) -> Iterator[str]:
    """An undated file does not say when its outcomes were observed, so the run's day stands in."""
    days = config.response.matures_days
    if days and len(is_young) and not is_young.any() and not config.response.is_dated:
        latest = np.datetime64(int(decisions.days.max()), "D")
        yield (
            f"matures_days sets no record aside: the last was decided on {latest}, at least "
            f"{counted(days, 'day')} before {day}. If the outcomes were taken on an earlier day, "
            "run for that day, or the records that were young then count as if they had matured."
        )
