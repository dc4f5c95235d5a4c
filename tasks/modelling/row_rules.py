"""The rules that a model keeps for new rows: those of the configuration, and what it learned."""

from dataclasses import replace

import numpy as np

from ssi.applicability.presence import ambiguous_cases
from ssi.cells.rules import ColumnRule, Notation, RowRules
from ssi.data import outputs
from ssi.data.wild import Fence
from tasks.config import Config, Source
from tasks.modelling.records import Records


def declared_rules(config: Config) -> RowRules:
    columns = {
        name: _declared(config, source_name, name)
        for source_name in config.sources
        for name in config.covariates_of(source_name)
    }
    others = [config.key, *map(outputs.flag_of, columns)]
    for source in config.all_sources.values():
        others.append(source.key or config.key)
        for name, column in source.columns.items():
            others += [] if name in columns else [name, column.from_ or name]
    return RowRules(columns, tuple(dict.fromkeys(others)))


def rules_of(config: Config, records: Records) -> RowRules:
    rules = declared_rules(config)
    columns = dict(rules.columns)
    for name, column in config.covariates.items():
        if column.is_number:
            values = records.covariates[name].to_numpy(float, na_value=np.nan)
            columns[name] = replace(
                columns[name],
                notation=records.notations.get(name, columns[name].notation),
                is_fraction=not (np.abs(values) > 1).any(),
                fences=Fence.of(values).bounds,
            )
    for name, cases in ambiguous_cases(records.covariates, records.applicability, rules).items():
        columns[name] = replace(columns[name], ambiguous_cases=cases)
    return replace(rules, columns=columns)


def _declared(config: Config, source_name: str, name: str) -> ColumnRule:
    source, column = config.sources[source_name], config.covariates_of(source_name)[name]
    rule = ColumnRule(
        source=source_name,
        is_derived=name not in source.record_columns,
        is_whole=column.type == "integer",
        low=column.min,
        high=column.max,
        codes=tuple(column.codes),
        notation=Notation(source.decimal or "."),
        has_declared_levels=column.levels is not None,
        blank_signs=column.blank_signs(source.missing),
    )
    if not is_as_delivered(source, name):
        return replace(rule, is_days=_is_date(source, name))
    return replace(rule, alias=column.from_, missing=column.gap_codes(source.missing))


def _is_date(source: Source, covariate: str) -> bool:
    summary = source.summaries.get(covariate)
    if summary and summary.is_zero_without_rows:
        return False
    column = source.columns.get(summary.column if summary else covariate)
    return column is not None and column.type == "date"


def is_as_delivered(source: Source, covariate: str) -> bool:
    """Whether it is a delivered value, and not a summary, a date's age or a reason."""
    column = None if source.summaries else source.columns.get(covariate)
    return column is not None and column.type != "date"
