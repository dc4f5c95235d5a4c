"""Predict for a file of new rows, with the champion or a given version."""

import dataclasses
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from ssi import outputs
from ssi.serving import Model
from tasks.common.errors import DataError, PipelineError, Place, UsageError
from tasks.config import Column, Config, TableRules
from tasks.config.project import Project
from tasks.history.stores import lost_pin, open_tracker
from tasks.modelling.fit import MODEL
from tasks.tables import RawTable, TypedTable, fold, read_file, type_new_rows
from tasks.tables.choices import Choices
from tasks.tables.parsing.faults import stopping
from tasks.tables.writing import check_format, write_table
from tasks.tracking import Registry

_FAULTS_SHOWN = 5


@dataclass(frozen=True)
class Scored:
    rows: int
    model_version: int
    quarantined: int
    warnings: tuple[str, ...]
    output: str


def score_file(
    project: Project, file: Path, output: Path, number: int | None, choices: Choices
) -> Scored:
    config = project.config
    check_format(output)
    if output.exists() and file.exists() and output.samefile(file):
        raise UsageError(f"{output} is the file to score. Give the output another name.")
    raw = read_file(file, choices, name=str(file), expected=[config.key, *config.covariates])
    registry = Registry(open_tracker(project))
    version = registry.champion() if number is None else registry.version(number)
    if version is None:
        raise PipelineError(
            f"{config.name} has no champion yet. Publish a day with 'ssi run', "
            "or accept one that needs attention with 'ssi promote'."
        )
    model = _as_configured(registry.load(version, MODEL), config)

    typed = _typed(config, raw, _rules(config, model, raw, choices.decimal))
    faults = [
        f"{it.file}, line {it.line}, {it.column}: {it.reason}"
        for it in typed.faults.head(_FAULTS_SHOWN).itertuples()
    ]
    warnings = [*lost_pin(registry.tracker), *typed.notes, *_unseen_levels(typed.rows, model)]
    if len(typed.faults):
        listed = output.with_name(f"{output.name.partition('.')[0]}.quarantine.csv")
        write_table(typed.faults, listed)
        if typed.rejection:
            refusal = stopping(typed.rejection, "scored")
            raise refusal.advised(f"All {len(typed.faults):,} are listed in {listed}.")
        warnings += [*faults, f"A bad cell counts as a gap. All faults are listed in {listed}."]
    if typed.rows.empty:
        raise DataError("it has no rows to score.", Place(str(file)))

    scores = model.predict(typed.rows)
    scores.insert(0, config.key, typed.rows[config.key])
    scores.insert(
        scores.shape[1] - (outputs.LIMIT in scores), outputs.MODEL_VERSION, version.number
    )
    write_table(scores, output)
    return Scored(len(scores), version.number, len(typed.faults), tuple(warnings), str(output))


def _as_configured(model: Model, config: Config) -> Model:
    """The interval's level and the limit are policy: today's settings apply to any version."""
    limit = config.prediction.limit
    return dataclasses.replace(
        model,
        level=config.prediction.level,
        limit_multiple=limit.multiple if limit else None,
        limit_of=limit.of if limit else outputs.PREDICTION,
    )


def _typed(config: Config, raw: RawTable, rules: TableRules) -> TypedTable:
    """The sources' decimal mark holds, unless the file's cells speak against it."""
    given = {name for name, it in rules.columns.items() if raw.find(it.from_ or name) is not None}
    marks = {it.decimal for it in config.sources.values() if it.decimal and given & set(it.columns)}
    if rules.decimal or len(marks) != 1:
        return type_new_rows(raw, rules)
    marked = type_new_rows(raw, rules.model_copy(update={"decimal": marks.pop()}))
    if len(marked.faults):
        with suppress(DataError):
            return min(marked, type_new_rows(raw, rules), key=lambda it: len(it.faults))
    return marked


def _rules(
    config: Config, model: Model, raw: RawTable, decimal: Literal[".", ","] | None
) -> TableRules:
    """Each column keeps its source's rules, and may come under its own name or its source's."""
    header = {fold(name) for name in raw.header}
    declared = {
        name: column.model_copy(update={"missing": column.missing + source.missing})
        for source in config.sources.values()
        for name, column in source.columns.items()
    }
    claims = Counter(fold(column.from_ or name) for name, column in declared.items())
    columns = {}
    for name, levels in model.levels.items():
        column = declared.get(name)
        if column is None or column.is_category != (levels is not None):
            column = Column(type="number" if levels is None else "category")
        if fold(name) in header or claims[fold(column.from_ or name)] > 1:
            column = column.model_copy(update={"from_": None})
        columns[name] = column
    if header.isdisjoint(fold(column.from_ or name) for name, column in columns.items()):
        raise DataError(
            f"it has none of the model's columns ({', '.join(columns)}).", Place(raw.name)
        )
    keys = [config.key, *(feed.key for feed in config.feeds.values() if feed.key)]
    return TableRules(
        key=config.key,
        key_from=next((key for key in keys if fold(key) in header), None),
        columns=columns,
        decimal=decimal,
        max_bad_share=config.checks.max_bad_share,
    )


def _unseen_levels(rows: pd.DataFrame, model: Model) -> list[str]:
    warnings = []
    for name, levels in model.levels.items():
        if levels is not None:
            known = set(map(fold, levels))
            if unseen := [it for it in rows[name].dropna().unique() if fold(it) not in known]:
                warnings.append(
                    f"{name}: levels that the model has not seen count as gaps: {unseen[:5]}."
                )
    return warnings
