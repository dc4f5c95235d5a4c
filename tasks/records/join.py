"""Join typed deliveries into a day's records. The join runs in SQL, and is read in blocks."""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ssi.applicability.conditions import Condition
from ssi.cells.rules import Notation
from ssi.cells.spelling import counted, fold
from tasks.common.blocks import block_rows
from tasks.common.errors import DataError
from tasks.config import Config
from tasks.config.columns import BOUNDS
from tasks.config.links import holders, join_order
from tasks.config.project import ProjectFolder
from tasks.config.settings import RESPONSE
from tasks.modelling.links import Link
from tasks.modelling.records import Records
from tasks.records import link_checks, outcome_checks, outcomes
from tasks.records.as_of import MatchedBlock, Matches, matches_of
from tasks.records.decisions import Decisions, decisions_of
from tasks.records.derived import Deriver
from tasks.records.notations import notations_of
from tasks.records.record_table import RecordTable
from tasks.records.source_columns import SourceColumns, Spellings, spellings_of, with_dtype
from tasks.warehouse import IngestedSource, connect, snapshots
from tasks.warehouse.connection import Connection
from tasks.warehouse.typed_deliveries import TypedDelivery
from tasks.warehouse.views import SourceRows, registered

# The first 32 bits of a key's MD5 decide, so a record stays on its side from day to day.
_HELD_OUT = "('0x' || md5(unit)[:8])::UBIGINT % 100 < 30"

TypedDeliveries = Mapping[str, Sequence[TypedDelivery]]


def join_sources(project: ProjectFolder, sources: Sequence[IngestedSource]) -> RecordTable:
    """Return the day's records, which no longer need the warehouse. The caller closes them."""
    typed_deliveries = {ingested.name: ingested.typed_deliveries for ingested in sources}
    day = sources[0].day or project.config.today()
    with (
        connect(project.warehouse_path) as warehouse,
        joined(warehouse, project.config, typed_deliveries, day) as join,
    ):
        table = RecordTable(join.blocks(), project.state)
        warnings = join.warnings()
    if split := table.split_keys():
        warnings += (
            f"Keys that differ between sources only in leading zeros or letter case: {split:,}. "
            "Each spelling is a record of its own.",
        )
    table.outline = replace(table.outline, warnings=warnings)
    return table


def read_records(
    warehouse: Connection,
    config: Config,
    typed_deliveries: TypedDeliveries,
    day: date | None = None,
    keys: Collection[str] | None = None,
) -> Records:
    """Return the records of `day`, by default today, in memory: all, or those of `keys`."""
    chosen = None if keys is None else "(SELECT DISTINCT key, key AS place FROM chosen)"
    with (
        registered(warehouse, "chosen", pa.table({"key": pa.array(keys or (), pa.string())})),
        joined(warehouse, config, typed_deliveries, day or config.today(), chosen) as join,
    ):
        return replace(join.block(0, len(join)), warnings=join.warnings())


@contextmanager
def joined(
    warehouse: Connection,
    config: Config,
    typed_deliveries: TypedDeliveries,
    day: date,
    keys: str | None = None,
) -> Iterator["Join"]:
    """Yield the join of all sources for `day`. Nothing is written to the warehouse.

    `keys` selects records, as `chosen` does in `decisions_of`.
    """
    for source, delivered in typed_deliveries.items():
        snapshots.require_whole(warehouse, config, source, delivered)
    rows = {
        source: SourceRows.of(warehouse, config, source, typed_deliveries.get(source, ()))
        for source in config.all_sources
    }
    with decisions_of(config, rows, day, keys) as decisions, ExitStack() as tables:
        matches: dict[str, Matches] = {}
        for source in (*join_order(config.sources), RESPONSE):
            wanted = f"(SELECT record, key AS link, decided FROM {decisions.table})"
            if holder := holders(config.sources, "id").get(link := config.link_of(source)):
                through = matches[holder]
                wanted = (
                    f"(SELECT record, {through.cell(link)} AS link, decided FROM {through.table})"
                )
            matches[source] = tables.enter_context(matches_of(config, source, rows[source], wanted))
        is_whole = keys is None
        notations = notations_of(warehouse, config, typed_deliveries) if is_whole else {}
        yield Join(warehouse, config, day, decisions, matches, is_whole, notations)


@dataclass
class Join:
    """A day's records in temporary tables, which last until `joined` exits."""

    warehouse: Connection
    config: Config
    day: date
    decisions: Decisions
    matches: dict[str, Matches]  # by source, each after those that it is joined through
    is_whole: bool  # false for selected records, which are too few to judge a link by
    notations: dict[str, Notation]
    # For each `applies_if`, the values read so far in records that meet it, and that do not.
    _values_by_condition: Counter[tuple[Condition, bool]] = field(default_factory=Counter)
    # And the values that it discards because its reason does not apply.
    _discarded: Counter[Condition] = field(default_factory=Counter)
    _unweighted: int = 0  # the records read so far that have a response and no weight

    def __len__(self) -> int:
        return self.decisions.count

    def blocks(self) -> Iterator[Records]:
        """Yield the records a block at a time. With no records, yield one empty block."""
        size = block_rows(len(self.config.covariates) + len(self.config.all_sources))
        for start in range(0, max(len(self), 1), size):
            yield self.block(start, min(start + size, len(self)))

    def block(self, start: int, stop: int) -> Records:
        config = self.config
        decisions = self.warehouse.sql(
            f"FROM {self.decisions.table} WHERE record >= {start} AND record < {stop}"
        ).to_arrow_table()
        keys = pd.Series(pd.array(decisions["key"], dtype="str"), name=config.key)
        days = decisions["decided"].to_numpy()
        matched = {source: matches.block(start, stop) for source, matches in self.matches.items()}
        sources = SourceColumns(config, keys, days)
        for name in join_order(config.sources):
            sources.add(self._links[name], self.matches[name].rows, matched[name], self._spellings)

        [(name, column)] = config.response.record_columns.items()
        labels = matched[RESPONSE].cells[name].mask(days > self._last_mature)
        response = with_dtype(labels, column, self._spellings.get(name, {}))
        groups = sources.ids[config.group].fillna(f"{config.key} " + keys) if config.group else None
        dates = pd.Series(days.astype("datetime64[D]"), name=config.decided)
        covariates = sources.table(config.covariates)
        self._count_conditions(covariates)
        derivations = config.derivations.needed_for(config.table_columns)
        given = sources.columns | dict(config.applicability.decode_codes(covariates).items())
        given |= {name: response} | ({config.decided: dates} if config.decided else {})
        columns = self._deriver.added_to(pd.DataFrame(given, copy=False))
        inputs = [name for name in derivations.reads if name not in covariates]
        given_apart = {name, *inputs, *config.table_columns, *config.monitors}
        inputs += [
            one for one in dict.fromkeys(config.regression_columns) if one not in given_apart
        ]
        weights = columns[config.weight].astype(float) if config.weight else None
        if weights is not None:
            weights = weights.where(weights >= 0)
            self._unweighted += int((weights.isna() & response.notna()).sum())
            response = response.where(weights > 0)
        held_out = self._in_holdout(keys if groups is None else groups)
        rows_behind = pd.concat([matched[name].rows_behind for name in config.sources], axis=1)
        origins = {
            source: _origins(self.matches[source].rows, matched[source])
            for source in config.all_sources
        }
        return Records(
            keys=keys,
            covariates=columns[list(covariates)],
            response=response,
            target=np.log(response) if config.response.transform == "log" else response,
            present=pd.DataFrame({name: sources.present[name] for name in config.sources}),
            held_out=held_out & response.notna().to_numpy(),
            origins=pd.DataFrame(origins),
            decided=dates if config.decided else None,
            groups=groups,
            monitors=columns[list(config.monitors)] if config.monitors else None,
            weights=weights,
            inputs=columns.assign(**sources.ids)[inputs] if inputs else None,
            bounds=self._sides(matched, columns),
            ids=pd.DataFrame(sources.ids) if sources.ids else None,
            rows_behind=rows_behind if rows_behind.shape[1] else None,
            positive=self._positive,
            applicability=config.applicability,
            derivations=derivations,
            auxiliary=tuple(
                name for name, one in config.covariates.items() if one.role == "auxiliary"
            ),
            links=tuple(self._links[source] for source in config.sources),
            undecided=self.decisions.undecided,
            immature=self._immature,
            notations=self.notations,
        )

    def warnings(self) -> tuple[str, ...]:
        """Return the join's warnings. Call this after every block has been read."""
        warnings = list(self.decisions.warnings)
        for name, link in self._links.items():
            source, matches = self.config.sources[name], self.matches[name]
            warnings += [*matches.warnings, *link_checks.repeats(name, source, matches.rows)]
            warnings += link_checks.early_end(name, source, matches)
            warnings += link_checks.outlived(name, source, matches)
            if self.is_whole:
                warnings += link_checks.matching(source, link, matches)
                if name != self.config.deciding_source:
                    warnings += link_checks.hindsight(source, link, matches)
        if self.is_whole:
            response, matches = self.config.response, self.matches[RESPONSE]
            warnings += [*self._unmet_conditions(), *self._deriver.warnings(self._spellings)]
            if self._unweighted:
                warnings.append(
                    f"The responses of {counted(self._unweighted, 'record')} are left out, because "
                    f"their {self.config.weight} is unknown or negative. To leave one out without "
                    "this warning, give it the weight 0."
                )
            warnings += outcome_checks.idle_maturity(response, matches, self.day, self._last_mature)
            warnings += outcome_checks.without_outcome(response, matches, self._last_mature)
        return tuple(warnings)

    @cached_property
    def _links(self) -> dict[str, Link]:
        names = join_order(self.config.sources)
        return {name: link_checks.link_of(self.config, name, self.matches[name]) for name in names}

    @cached_property
    def _deriver(self) -> Deriver:
        return Deriver(self.config.derivations)

    @cached_property
    def _bounded(self) -> dict[str, str]:
        """The columns in which some record has a bound, each with its source."""
        bounded: dict[str, str] = {}
        for source, matches in self.matches.items():
            if BOUNDS in matches.names:
                cell = matches.cell(BOUNDS)
                texts = matches.rows.query(f"SELECT DISTINCT {cell} FROM {matches.table}")[cell]
                names = {
                    name for text in texts.drop_null().to_pylist() for name in json.loads(text)
                }
                bounded |= dict.fromkeys(sorted(names), source)
        return bounded

    def _sides(
        self, matched: Mapping[str, MatchedBlock], columns: pd.DataFrame
    ) -> pd.DataFrame | None:
        sides = {}
        for name, source in self._bounded.items():
            rows, texts = pd.factorize(matched[source].cells[BOUNDS])
            of_texts = np.array([*(json.loads(text).get(name, 0) for text in texts), 0], np.int8)
            sides[name] = of_texts[rows] * columns[name].notna().to_numpy()
        return pd.DataFrame(sides) if sides else None

    @cached_property
    def _last_mature(self) -> int:
        return outcomes.last_mature(self.config.response, self.matches[RESPONSE].rows, self.day)

    @cached_property
    def _immature(self) -> int:
        return self.matches[RESPONSE].count(f"v0 IS NOT NULL AND decided > {self._last_mature}")

    @cached_property
    def _spellings(self) -> dict[str, Spellings]:
        """The spellings of each category that declares no levels."""
        config, spellings = self.config, {}
        for source, matches in self.matches.items():
            counts = f"decided <= {self._last_mature}" if source == RESPONSE else "true"
            for name, column in config.columns_of(source).items():
                if name in matches.names and column.is_category and not column.levels:
                    spellings[name] = spellings_of(matches, name, counts)
        return spellings

    @cached_property
    def _positive(self) -> str | None:
        if not (self.config.response.is_category and self.is_whole):
            return None
        [(name, column)] = self.config.response.record_columns.items()
        matches = self.matches[RESPONSE]
        texts = matches.rows.query(f"""
            SELECT v0, count(*) AS count FROM {matches.table}
            WHERE v0 IS NOT NULL AND decided <= {self._last_mature} GROUP BY v0
        """).to_pandas()
        classes = with_dtype(texts["v0"], column, self._spellings.get(name, {}))
        counts = texts["count"].groupby(classes, observed=True).sum()
        return _positive(counts, self.config.response.positive)

    def _in_holdout(self, units: pd.Series) -> NDArray[np.bool_]:
        with registered(self.warehouse, "units", pd.DataFrame({"unit": units})):
            sides = self.warehouse.sql(f"SELECT {_HELD_OUT} AS side FROM units").to_arrow_table()
        return np.asarray(sides["side"].to_numpy(), dtype=bool)

    def _count_conditions(self, covariates: pd.DataFrame) -> None:
        """Count each column's values by whether its reason holds, fails or does not apply."""
        applicability = self.config.applicability
        ruled_out = applicability.not_applicable(covariates)
        for name, column in self.config.covariates.items():
            for condition in column.conditions(name):
                values, reasons = covariates[name], covariates[condition.reason]
                skipped = values[reasons.isna() & ruled_out[condition.reason]].dropna()
                is_value = ~skipped.isin(applicability.placeholders(name))
                self._discarded[condition] += int(is_value.sum())
                holds = condition.holds(reasons[values.notna()].dropna())
                self._values_by_condition[condition, True] += int(holds.sum())
                self._values_by_condition[condition, False] += int((~holds).sum())

    def _unmet_conditions(self) -> Iterator[str]:
        for condition, count in self._discarded.items():
            if count:
                yield (
                    f"The applies_if of {condition.column} discards {counted(count, 'value')} in "
                    f"records to which {condition.reason} does not apply. To keep them, give "
                    f"{condition.column} 'blank' in its place."
                )
            count = self._values_by_condition[condition, False]
            if count and not self._values_by_condition[condition, True]:
                yield (
                    f"All {counted(count, 'value')} of {condition.column} count as not applicable, "
                    f"as none is beside {condition.reason} {condition.text}. Check applies_if."
                )


def _origins(rows: SourceRows, matched: MatchedBlock) -> pd.Categorical:
    # Labels can repeat: a query may give the same rows on two days.
    labels = [typed.delivery.label for typed in rows.typed_deliveries]
    return pd.Categorical(labels, list(dict.fromkeys(labels))).take(
        matched.rank - 1, allow_fill=True
    )


def _positive(counts: pd.Series, chosen: str | None) -> str | None:
    """Return the positive one of two classes: the chosen, or else the rarer by `counts`."""
    if chosen is None or len(counts) < 2:
        return str(counts[::-1].idxmin()) if len(counts) == 2 else None
    named = [level for level in counts.index if fold(level) == fold(chosen)]
    if len(counts) > 2 or not named:
        raise DataError(
            f"response.positive must be one of two classes, and the response has {len(counts):,}"
            + ("." if named else f", none of them '{chosen}'.")
        )
    return str(named[0])
