"""The day's warnings on blanks that may not apply, and that ssi.yaml says nothing about."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.applicability.conditions import Applicability
from ssi.base import BaseImputer
from ssi.cells.gaps import DOES_NOT_APPLY, UNKNOWN
from ssi.cells.spelling import counted
from ssi.relations import NoDonors, conditions_without_donors
from ssi.relations.blanks import FILLED
from ssi.relations.no_donors import listed
from ssi.relations.skips import is_rule
from tasks.config import Column, Config
from tasks.config.day_files import DRAWS_FILE
from tasks.modelling.records import Records
from tasks.modelling.small_groups import is_large, mask_levels, small_levels

_NUMBER = re.compile(r"(?<= )-?\d+(\.\d+)?(e[+-]\d+)?(?=[ }]|, |$)")


@dataclass(frozen=True)
class BlankWarning:
    text: str
    without_values: str
    subject: str  # how `text` begins on every day, whatever its counts and its cut


def blank_warnings(
    config: Config, records: Records, imputer: BaseImputer
) -> Iterator[BlankWarning]:
    """Yield a warning for each condition without donors, and for each checkbox."""
    X, unknown = records.known_covariates, records.unknown()
    # A reason such as `<column>_code` has the gaps of its column, and no settings of its own.
    own: set[Hashable] = {
        name for source in config.sources.values() for name in source.record_columns
    }
    declared = {*records.applicability.blanks, *(set(X) - own)}
    has_draws = config.imputation.draws > 0 and config.imputation.rules is not False
    key = records.groups if imputer.rules else None
    for one in conditions_without_donors(X, unknown, declared, key):
        holes = _holes(one.count, len(X)) if has_draws and is_rule(one) else ""
        is_safe = with_condition(records.applicability, X, one) is not None
        setting = one.setting if is_safe else f"blank: {DOES_NOT_APPLY}"
        # A large day's records are a sample, so the count says of how many.
        finding = one.finding(count=f"{one.count:,} of {counted(len(X), 'row')}")
        answers = _answers(config, records, one.names, one.receivers, setting)
        text = plain = f"{finding} {FILLED}{holes} {answers}"
        for part in (one.region.text, setting):
            plain = plain.replace(part, _masked(part, X[one.region.by.column.name], records))
        opening, _, _ = finding.partition(one.region.text)
        yield BlankWarning(text, plain, opening + one.region.by.name)
    for box in imputer.relations_.checkboxes:
        columns = [imputer.schema_.names[imputer.usable_[j]] for j in (box.column, *box.skips)]
        if columns[0] in own - declared and (count := int(unknown[columns[0]].sum())):
            holes = _holes(count, len(X)) if has_draws else ""
            subject = f"{listed(columns[:1])} seems to be a checkbox"
            rows = unknown[columns[0]].to_numpy()
            text = (
                f"{subject}, yet its {counted(count, 'blank')} were filled as if it was ticked."
                f"{holes} {_answers(config, records, columns, rows, 'blank: not ticked')}"
            )
            yield BlankWarning(text, text, subject)


def with_condition(known: Applicability, X: pd.DataFrame, one: NoDonors) -> Applicability | None:
    """Return `known` with the `applies_if` of `one`, or None if no such setting is safe."""
    if not one.setting.startswith("applies_if"):
        return None
    column = Column.model_validate({"type": "number", "applies_if": one.applies_if})
    added = [condition for name in one.columns for condition in column.conditions(str(name))]
    return known.extended(added, X, len(one.exceptions))


def can_take_reason(known: Applicability, name: Hashable) -> bool:
    """Whether `blank: <reason>` suits a column. It would clash with a condition on or by it."""
    return all(name not in (one.column, one.reason) for one in known.conditions)


def _masked(text: str, cells: pd.Series, records: Records) -> str:
    """Mask each value of `cells` that could be one person's: it is neither round nor shared."""
    groups = pd.factorize(records.groups_or_keys)[0]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return mask_levels([text], small_levels(cells.to_frame(), groups))[0]

    def named(match: re.Match[str]) -> str:
        number = float(match[0])
        is_shared = is_large(groups[cells.astype(float) == number])
        return match[0] if is_shared or float(f"{number:.2g}") == number else "…"

    return _NUMBER.sub(named, text)


def _holes(lost: int, rows: int) -> str:
    return (
        f" {DRAWS_FILE} leaves them empty, so an analysis that uses them drops at least "
        f"{lost:,} of {counted(rows, 'row')}."
    )


def _answers(
    config: Config, records: Records, names: Sequence[Hashable], rows: np.ndarray, setting: str
) -> str:
    """Say which line declares the blanks in `rows` unknown, and which not applicable."""
    source = next(name for name in config.sources if names[0] in config.covariates_of(name))
    them = "the column" if len(names) == 1 else "each column"
    them += " that is summarised" if config.sources[source].summaries else ""
    text = f"If the values are unknown, give {them} `blank: {UNKNOWN}`. If there are none, "
    # `blank` speaks only of rows that the source delivered.
    is_absent = ~records.present[source][rows]
    is_reason = setting.startswith("blank")
    if config.sources[source].summaries or (is_reason and is_absent.mean() > 0.5):
        return f"{text}give the source {source} `absent: none`."
    if is_reason and not all(can_take_reason(records.applicability, name) for name in names):
        return f"{text}`{setting}` must replace any `applies_if` that it has or is named in."
    return f"{text}give it `{setting}`."
