"""The day's warnings on blanks that may not apply, and that ssi.yaml says nothing about."""

from collections.abc import Hashable, Iterator, Sequence

from ssi.base import BaseImputer
from ssi.cells.spelling import counted
from ssi.relations import conditions_without_donors
from ssi.relations.blanks import FILLED, UNKNOWN
from ssi.relations.no_donors import listed
from ssi.relations.skips import is_rule
from tasks.config import Config
from tasks.config.day_files import DRAWS_FILE
from tasks.modelling.records import Records


def blank_warnings(config: Config, records: Records, imputer: BaseImputer) -> Iterator[str]:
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
        answers = _answers(config, records, one.names, one.setting)
        # A large day's records are a sample, so the count says of how many.
        finding = one.finding(count=f"{one.count:,} of {counted(len(X), 'row')}")
        yield f"{finding} {FILLED}{holes} {answers}"
    for box in imputer.relations_.checkboxes:
        columns = [imputer.schema_.names[imputer.usable_[j]] for j in (box.column, *box.skips)]
        if columns[0] in own - declared and (count := int(unknown[columns[0]].sum())):
            holes = _holes(count, len(X)) if has_draws else ""
            yield (
                f"{listed(columns[:1])} seems to be a checkbox, yet its {counted(count, 'blank')} "
                f"were filled as if it was ticked.{holes} "
                f"{_answers(config, records, columns, 'blank: not ticked')}"
            )


def _holes(lost: int, rows: int) -> str:
    return (
        f" {DRAWS_FILE} leaves them empty, so an analysis that uses them drops at least "
        f"{lost:,} of {counted(rows, 'row')}."
    )


def _answers(config: Config, records: Records, names: Sequence[Hashable], setting: str) -> str:
    """Say which line of ssi.yaml declares the blanks unknown, and which not applicable."""
    source = next(name for name in config.sources if names[0] in config.covariates_of(name))
    them = "the column" if len(names) == 1 else "each column"
    them += " that is summarised" if config.sources[source].summaries else ""
    text = f"If the values are unknown, give {them} `blank: {UNKNOWN}`. If there are none, give "
    # `blank` speaks only of rows that the source delivered.
    is_absent = ~records.present[source][records.covariates[names[0]].isna()]
    if config.sources[source].summaries or (setting.startswith("blank") and is_absent.mean() > 0.5):
        return f"{text}the source {source} `absent: none`."
    return f"{text}it `{setting}`."
