"""Validate each source, and the joined records."""

from collections.abc import Sequence
from itertools import chain

import pandas as pd

from expectations import suites
from expectations.validator import Validator, run_suite
from tasks.common.errors import DataError
from tasks.common.step import step
from tasks.config import Config
from tasks.config.project import ProjectFolder
from tasks.modelling.findings import pattern_name
from tasks.modelling.validation import require
from tasks.records.record_table import TRAINABLE, RecordTable
from tasks.warehouse import IngestedSource, connect, views
from tasks.warehouse.ingested import quarantine_in_effect

_FEW_DONORS = 20
_FEWEST_LABELLED = 5


@step("validate sources")
def validate_sources(
    project: ProjectFolder, sources: Sequence[IngestedSource], validator: Validator
) -> pd.DataFrame:
    """Return the quarantine table: the bad cells and rows of the deliveries in effect."""
    config = project.config
    with connect(project.warehouse_path) as warehouse:
        quarantined = quarantine_in_effect(warehouse, config, sources)
        for source in sources:
            rules = config.rules(source.name)
            title = f"source {source.name}" if source.name in config.sources else source.name
            columns = {
                name: column for name, column in rules.columns.items() if column.type != "id"
            }
            outcomes = (
                run_suite(suites.source_suite(title, rows, rules.key, columns, rules.rows == "one"))
                for rows in views.source_blocks(
                    warehouse, config, source.name, source.typed_deliveries
                )
            )
            require(validator.record(outcomes))
    return quarantined


@step("validate records")
def validate_records(config: Config, table: RecordTable, validator: Validator) -> None:
    if not len(table):
        cause = "No key was decided" if config.decided else "No source has delivered a row"
        raise DataError(f"The records: there are none. {cause} by this day.")
    checks = config.checks
    bounds = suites.RecordBounds(
        max_missing_rate=checks.max_missing_rate,
        min_donors=_FEW_DONORS if checks.min_donors is None else checks.min_donors,
        few_donors_are_fatal=checks.min_donors is not None,
        min_labelled=_FEWEST_LABELLED,
        pattern_shares={
            _pattern(config, given): (share.min, share.max)
            for given, share in checks.pattern_shares.items()
        },
        usual_pattern_shares={pattern_name(()): (0.0, 0.5)},
    )
    census, response = table.census, config.response.column
    totals = suites.Totals(
        missing_rate=census.missing_rate,
        response=response,
        trainable=census.labelled - census.held_out,
        # A column that applies to few records needs no donors if none of its cells is unknown.
        donors={
            name: count
            for name, count in census.observed.items()
            if count == census.rows or census.unknown[name]
        },
        pattern_shares={
            pattern_name(sources): rows / census.rows for sources, rows in census.patterns.items()
        },
    )
    blocks = chain(map(suites.keys_suite, table.keys()), [suites.records_suite(totals, bounds)])
    require(validator.record(map(run_suite, blocks)))
    if config.response.is_category and len(census.trainable_classes) < 2:
        raise DataError(f"Column {response}: the response has only one level to learn from.")
    if config.group and table.count_groups(TRAINABLE) < 2:
        raise DataError(
            f"Column {config.group}: the records to learn from are all in one group, and "
            "cross-validation needs two. Name an id with more values under 'group', or remove it."
        )


def _pattern(config: Config, given: str) -> str:
    named = {name.strip() for name in given.split("+")}
    return pattern_name(tuple(source for source in config.sources if source in named))
