"""The rules that a model keeps for new rows: those of the configuration, and what it learned."""

from dataclasses import replace

import numpy as np

from ssi.applicability.presence import ambiguous_cases
from ssi.cells.new_levels import OTHER
from ssi.cells.rules import ColumnRule, Notation, RowRules
from ssi.data import outputs
from ssi.data.wild import Fence
from tasks.config import Column, Config, Source
from tasks.modelling.records import Records


def declared_rules(config: Config) -> RowRules:
    columns = {
        name: _declared(config.sources[source], source, name, column)
        for source in config.sources
        for name, column in config.columns_of(source).items()
        if column.role not in ("monitor", "weight")
    }
    derivations = config.derivations
    if derivations.decided:
        columns[derivations.decided] = ColumnRule(is_input=True, is_date=True)
    for name in config.table_columns.keys() - columns.keys():
        # Where its one source is absent, a derived column counts towards that reason.
        sources = {columns[one].source for one in derivations.needed_for([name]).reads} - {""}
        columns[name] = ColumnRule(sources.pop() if len(sources) == 1 else "", is_derived=True)
    others = [config.key, *config.table_columns, *config.derived]
    others += [
        to(name) for name in config.table_columns for to in (outputs.flag_of, outputs.bound_of)
    ]
    for source in config.all_sources.values():
        others.append(source.key or config.key)
        for name, column in source.columns.items():
            others += [name, column.from_ or name]
    read = config.model_columns
    kept = {name: columns[name] for name in (*read, *config.predictors)}
    return RowRules(kept, tuple(name for name in dict.fromkeys(others) if name not in read))


def rules_of(config: Config, records: Records) -> RowRules:
    rules, read = declared_rules(config), config.model_columns
    columns = dict(rules.columns)
    for name in (name for name, column in read.items() if column.is_number):
        notation = records.notations.get(name, columns[name].notation)
        columns[name] = replace(columns[name], notation=notation)
        if name in records.covariates:
            values = records.covariates[name].to_numpy(float, na_value=np.nan)
            columns[name] = replace(
                columns[name],
                is_fraction=not (np.abs(values) > 1).any(),
                fences=Fence.of(values).bounds,
                had_bounds=records.bounds is not None and name in records.bounds,
            )
    applicability = records.applicability.among(read)
    for name, cases in ambiguous_cases(records.covariates, applicability, rules).items():
        columns[name] = replace(columns[name], ambiguous_cases=cases)
    return replace(rules, columns=columns)


def levels_of(config: Config, records: Records) -> dict[str, tuple[str, ...] | None]:
    """Return the levels of each column that a model reads, or None for a number."""
    nodes = [node for column in config.derivations.columns for node in column.expression.walk()]
    levels: dict[str, tuple[str, ...] | None] = {}
    for name, column in config.model_columns.items():
        if not column.is_category:
            levels[name] = None
        elif name in records.covariates:
            levels[name] = tuple(records.covariates[name].cat.categories)
        else:
            # An input's other levels make no difference, and one of them may identify a person.
            named = [text for node in nodes if node.column == name for text in node.texts]
            levels[name] = column.levels or tuple(dict.fromkeys([*named, OTHER]))
    return levels


def _declared(source: Source, source_name: str, name: str, column: Column) -> ColumnRule:
    rule = ColumnRule(
        source=source_name,
        is_derived=name not in source.record_columns,
        is_whole=column.type in ("integer", "date"),
        low=column.min,
        high=column.max,
        codes=tuple(column.codes),
        notation=Notation(source.decimal or "."),
        has_declared_levels=column.levels is not None,
        blank_signs=column.blank_signs(source.missing),
        is_input=column.role == "input",
    )
    if not is_as_delivered(source, name):
        return replace(rule, is_days=name in source.dates)
    return replace(
        rule, alias=column.from_, missing=column.gap_codes(source.missing), flags=source.flags
    )


def is_as_delivered(source: Source, covariate: str) -> bool:
    """Whether it is a delivered value, and not a summary, a date's age or a reason."""
    column = None if source.summaries else source.columns.get(covariate)
    return column is not None and column.type != "date"
