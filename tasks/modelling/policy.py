"""A stored model beside today's settings and records: what it follows, and what needs a new fit."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from ssi.cells.rules import ColumnRule
from ssi.cells.spelling import fold
from ssi.data import outputs
from ssi.prediction.reasons import Wording
from tasks.common.errors import UsageError
from tasks.config import Config
from tasks.modelling.response import is_same_response
from tasks.modelling.row_rules import declared_rules

if TYPE_CHECKING:
    from expectations.extents import Extents
    from ssi.applicability.imputer import ApplicableImputer
    from ssi.base import BaseImputer
    from ssi.serving import Model


def with_policy(model: Model, config: Config) -> Model:
    """Return `model` with those of today's settings that need no new fit.

    A model that has no rules for its cells gets today's too.
    """
    limit, chosen = config.prediction.limit, config.response.positive
    classes = {fold(str(name)): str(name) for name in model.classes}
    positive = classes.get(fold(chosen or ""), model.positive)
    if config.prediction.decisions and classes and (len(classes) > 2 or positive is None):
        raise UsageError(
            "prediction.decisions needs a number, or two classes and response.positive. "
            f"This model has {len(classes)} classes."
        )
    return dataclasses.replace(
        model,
        level=config.prediction.level,
        limit_multiple=limit.multiple if limit else None,
        limit_of=limit.of if limit else outputs.PREDICTION,
        rules=model.rules or declared_rules(config),
        positive=positive,
        adverse=config.adverse,
        decisions=config.prediction.policy,
        wording=_wording(config),
    )


def _wording(config: Config) -> Wording | None:
    reasons = {name: one.reason for name, one in config.record_columns.items() if one.reason}
    absences = {name: source.reason for name, source in config.sources.items() if source.reason}
    if not (reasons or absences or config.prediction.decisions or config.has_scorecard):
        return None
    labels = config.labels
    coded = {outputs.code_of(name): labels.get(name, name) for name in config.applicability.codes}
    return Wording(reasons, labels | coded, absences)


def changed_rules(model: Model, config: Config, version: int) -> list[str]:
    """Return a warning if ssi.yaml has other rules for a cell than the model applies."""

    def declared(rule: ColumnRule) -> tuple[object, ...]:
        return set(rule.missing), rule.is_whole, rule.low, rule.high

    today = declared_rules(config).columns
    kept = model.rules.columns if model.rules else {}
    changed = [
        name for name in kept if name in today and declared(kept[name]) != declared(today[name])
    ]
    if not changed:
        return []
    return [
        f"The rules for {', '.join(changed)} have changed since version {version}, which still "
        "applies its own. The next model that is published takes the new ones."
    ]


def changed_response(then: Config | None, now: Config, version: int) -> list[str]:
    """Return a warning if a version that was fitted under `then` predicts something else."""
    if then is None or is_same_response(then, now):
        return []
    return [
        f"Version {version} was fitted on another response than ssi.yaml now defines, so its "
        f"scores are not of today's {now.response.column}. Its MLflow run has its settings."
    ]


def changed_methods(then: Config, now: Config, version: int) -> list[str]:
    """Return a warning if a setting has changed that only a fit reads."""

    def of_fit(config: Config) -> dict[str, object]:
        imputation = config.imputation.model_dump(exclude={"draws", "n_jobs"})
        return {f"imputation.{name}": value for name, value in imputation.items()} | {
            "prediction.model": config.prediction.model,
            "response.positive": config.response.positive,
            "fit_rows": config.fit_rows,
            "seed": config.seed,
        }

    if not (
        changed := [name for name, value in of_fit(now).items() if value != of_fit(then)[name]]
    ):
        return []
    return [
        f"ssi.yaml has changed {', '.join(changed)} since version {version} was fitted, and this "
        "day does not follow that. Fit a new model with 'ssi run --refit'."
    ]


def unlearned_values(
    imputer: BaseImputer | ApplicableImputer, extents: Extents, version: int
) -> list[str]:
    """Return warnings of the levels and columns that were not there when `imputer` was fitted."""
    from ssi.applicability.imputer import inner_imputer

    columns = [
        column for column in inner_imputer(imputer).schema_.columns if column.name in extents
    ]
    empty = [str(column.name) for column in columns if column.empty]
    with_new_level = [
        str(column.name)
        for column in columns
        if column.levels and set(extents[str(column.name)]).difference(column.levels)
    ]
    findings = (
        (
            with_new_level,
            "has not seen some levels of {}. They stay in the table, and are scored as gaps",
        ),
        (empty, "has seen no value of {}, so it neither fills those gaps nor uses those values"),
    )
    return [
        f"Version {version} {finding.format(', '.join(names))}. A new fit would learn them."
        for names, finding in findings
        if names
    ]
