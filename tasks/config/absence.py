"""Which covariates may not apply, and the categories that are added to say why."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from graphlib import CycleError

from ssi.applicability.conditions import HAS_A_VALUE, NONE, Applicability, Condition, Presence
from ssi.data import outputs
from tasks.config.columns import IMPUTED_ROLES, Column, Range, Role, TableRules
from tasks.config.field_error import FieldError, not_among
from tasks.config.links import Sources, check_begins, holders
from tasks.config.sources import Source
from tasks.config.summaries import Summary, check_level

ONE, SEVERAL, SOME = "one", "several", "some"


@dataclass(frozen=True)
class Window:
    """Rows of a source that a record may lack, and the covariates that are made from them."""

    name: str  # of the covariate that says whether the record has any
    covariates: tuple[str, ...]
    levels: tuple[str, ...]


def windows_of(name: str, source: Source, decided: str | None) -> list[Window]:
    if not source.summaries:
        covariates = tuple(_own_covariates(source, decided))
        return (
            [Window(_window_name(name, None), covariates, (NONE, SOME))]
            if source.absent == "none"
            else []
        )
    sharing: dict[str, dict[str, Summary]] = {}
    for covariate, summary in source.summaries.items():
        sharing.setdefault(_window_name(name, summary), {})[covariate] = summary
    windows = []
    for window, summaries in sharing.items():
        needing = [summary for summary in summaries.values() if not summary.is_zero_without_rows]
        if any(summary.function == "std" for summary in needing):
            windows.append(Window(window, tuple(summaries), (NONE, ONE, SEVERAL)))
        elif needing and (
            needing[0].days or needing[0].where or source.until or source.absent == "none"
        ):
            windows.append(Window(window, tuple(summaries), (NONE, SOME)))
    return windows


def covariates_of(name: str, source: Source, decided: str | None) -> list[tuple[str, Column]]:
    """The source's own covariates, and then the reasons why some of them may not apply."""
    declared = _own_covariates(source, decided)
    reasons = [
        (outputs.code_of(covariate), (HAS_A_VALUE, *column.reasons), [covariate])
        for covariate, column in declared.items()
        if column.reasons
    ]
    reasons += [
        (one.name, one.levels, [*one.covariates]) for one in windows_of(name, source, decided)
    ]
    columns = list(declared.items())
    for reason, levels, speaks_of in reasons:
        is_auxiliary = {declared[one].role for one in speaks_of} == {"auxiliary"}
        role: Role = "auxiliary" if is_auxiliary else "covariate"
        columns.append((reason, Column(type="category", levels=levels, role=role)))
    return columns


def applicability_of(sources: Sources, decided: str | None) -> Applicability:
    conditions: list[Condition] = []
    presences, codes, blanks = [], {}, {}
    for name, source in sources.items():
        declared = _own_covariates(source, decided)
        for covariate, column in declared.items():
            conditions += column.conditions(_outermost(covariate, column))
            if column.blank:
                blanks[covariate] = column.blank
            if column.reasons:
                codes[covariate] = dict(column.codes)
                conditions.append(Condition(covariate, outputs.code_of(covariate), (HAS_A_VALUE,)))
        for holder in _lacked_on_the_way(sources, source):
            conditions += [
                Condition(covariate, _window_name(holder, None), (SOME,))
                for covariate, _ in covariates_of(name, source, decided)
            ]
        for window in windows_of(name, source, decided):
            needing = list(_needing_rows(window, source, declared))
            zeros = set(window.covariates) - {condition.column for condition in needing}
            conditions += needing
            presences.append(
                Presence(
                    window.name,
                    zeros=tuple(sorted(zeros & set(source.summaries))),
                    block=tuple(declared),
                    is_complete=source.absent == "none",
                )
            )
    return Applicability.of(conditions, codes, presences, blanks)


def with_blanks(rules: TableRules) -> TableRules:
    """Add a `<column>_code` for each column whose blanks have a reason.

    Once a cell is typed, a blank looks like a bad cell or a code for "unknown". So the file's
    column is read a second time, for its blanks alone.
    """
    columns, blanks, optional = dict(rules.columns), {}, list(rules.optional)
    for name, column in rules.columns.items():
        if reason := column.blank_reason:
            code, written = outputs.code_of(name), {"from": column.from_ or name}
            columns[code] = Column.model_validate(
                {"type": "category", "levels": [reason], **written}
            )
            blanks[code] = column.blank_signs(rules.missing)
            optional += [code] if name in rules.optional else []
    return rules.model_copy(
        update={"columns": columns, "blanks": blanks, "optional": tuple(optional)}
    )


def check_conditions(sources: Sources, decided: str | None) -> None:
    owners = {
        covariate: (source, column)
        for name, source in sources.items()
        for covariate, column in covariates_of(name, source, decided)
    }
    places = {}
    for name, source in sources.items():
        for covariate, column in source.columns.items():
            for field in ("applies_if", "codes", "blank"):
                if field == "blank" and source.summaries and not column.blank_reason:
                    continue  # It holds for the column's summaries.
                if getattr(column, field) and (source.summaries or covariate not in owners):
                    raise FieldError(
                        ["sources", name, "columns", covariate, field],
                        f"only a covariate has this, and no model sees '{covariate}' itself",
                    )
            for reason, values in column.applies_if.items():
                places[reason] = ["sources", name, "columns", covariate, "applies_if", reason]
                _check_reason(places[reason], owners, values, source.begins(covariate))
                if (column.role, owners[reason][1].role) == ("covariate", "auxiliary"):
                    raise FieldError(places[reason], f"no predictor sees '{reason}', an auxiliary")
    try:
        applicability_of(sources, decided)
    except CycleError as cycle:
        names = cycle.args[1]
        place = next(places[name] for name in names if name in places)
        raise FieldError(place, f"these depend on each other: {' → '.join(names)}") from None


def _check_reason(
    place: list[str],
    owners: Mapping[str, tuple[Source, Column]],
    values: tuple[str, ...] | Range,
    needed: date | None,
) -> None:
    reason = place[-1]
    if reason not in owners:
        raise FieldError(place, not_among(reason, owners, "a covariate"))
    source, column = owners[reason]
    check_begins(place, source, reason, needed)
    if isinstance(values, Range):
        if column.is_category:
            raise FieldError(place, f"'{reason}' is a category, so it has levels and no range")
        return
    if not column.is_category:
        problem = f"'{reason}' must have type category, to have levels to choose"
        raise FieldError(place, f"{problem}. A number takes a range, as in {{min: 1}}")
    for value in values:
        check_level(place, value, column)


def _own_covariates(source: Source, decided: str | None) -> dict[str, Column]:
    covariates = {}
    for name, column in source.record_columns.items():
        if column.type == "date":
            as_days = {"type": "integer", "format": None, "years_from": None, "missing": ()}
            column = column.model_copy(update=as_days | {"from_": None})
        if summary := source.summaries.get(name):
            column = column.model_copy(update={"blank": source.columns[summary.column].blank})
        if column.type != "id" and column.role in IMPUTED_ROLES and name != decided:
            covariates[name] = column
    return covariates


def _lacked_on_the_way(sources: Sources, source: Source) -> Iterator[str]:
    """The sources with `absent: none` through which `source` is joined.

    Someone without a card has no card statements, though the statements of a card may be unknown.
    """
    ids, link = holders(sources, "id"), source.join
    while source.absent == "unknown" and link in ids:
        if sources[ids[link]].absent == "none":
            yield ids[link]
        link = sources[ids[link]].join


def _needing_rows(
    window: Window, source: Source, declared: dict[str, Column]
) -> Iterator[Condition]:
    for name in window.covariates:
        summary = source.summaries.get(name)
        if summary is None or not summary.is_zero_without_rows:
            levels = (SEVERAL,) if summary and summary.function == "std" else window.levels[1:]
            yield Condition(_outermost(name, declared[name]), window.name, levels)


def _outermost(name: str, column: Column) -> str:
    """The column to put a condition on. With codes it is the code, on which the number depends."""
    return outputs.code_of(name) if column.reasons else name


def _window_name(source: str, summary: Summary | None) -> str:
    if summary is None:
        return f"rows_in_{source}"
    filters = [
        f"{name}_{'_or_'.join(sorted(summary.where[name]))}" for name in sorted(summary.where)
    ]
    return "_".join(["rows_in", source, *filters, *([f"{summary.days}d"] if summary.days else [])])
