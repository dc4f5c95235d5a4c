"""The settings of derived columns, and which of them the imputer sees."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Literal, Self

from pydantic import ValidationError

from ssi.derived.columns import Derivations, DerivedColumn
from ssi.derived.expression import AMONG, TEXT, Expression
from ssi.derived.parser import Kind, UnknownColumnError, names_in, parse
from tasks.config.columns import Column, Described, Role
from tasks.config.field_error import FieldError, first_problem, not_among
from tasks.config.links import Sources
from tasks.config.sources import NO, YES, Response
from tasks.config.summaries import check_level

_UNSEEN_BY_MODELS = ("monitor", "weight")


class Derived(Described):
    value: str
    type: Literal["number", "integer", "category"] | None = None
    role: Role = "covariate"


@dataclass(frozen=True)
class DerivedColumns:
    """The parsed `derived` section.

    Most derived columns follow from the covariates, before and after those are imputed. One that
    reads an input cannot, so it joins that input's source as a covariate, and is imputed itself.
    """

    derivations: Derivations
    columns: dict[str, Column]
    homes: dict[str, str]  # the source of each one that the imputer sees

    @classmethod
    def parse(
        cls,
        derived: Mapping[str, Derived],
        sources: Sources,
        delivered: Mapping[str, tuple[str, Column]],
        response: Response,
        decided: str | None,
    ) -> Self:
        """`delivered` has the source and the settings of each of a record's other columns."""
        known = {name: column for name, (_, column) in delivered.items()} | response.record_columns
        kinds = {name: _kind(column) for name, column in known.items() if column.type != "id"}
        kinds |= {name: "date" for source in sources.values() for name in source.dates}
        # For each column that no day's table has, a source that it comes from.
        unpublished = {
            name: source
            for name, (source, column) in delivered.items()
            if column.role == "input" or name == decided
        }
        parsed, homes = list[DerivedColumn](), {}
        for name in _in_order(derived):
            settings, place = derived[name], ["derived", name]
            expression, column = _parsed(place, settings, kinds, decided)
            _check_reads(place, settings.role, expression, known, response.column)
            known[name], kinds[name] = column, _kind(column)
            is_whole, is_input = column.type == "integer", column.role == "input"
            parsed.append(DerivedColumn(name, expression, is_whole, is_input))
            home = next(
                (unpublished[one] for one in expression.columns if one in unpublished), None
            )
            if settings.role == "auxiliary":
                first = Derivations(tuple(parsed)).needed_for([name]).reads[0]
                homes[name] = home or delivered[first][0]
            elif home and settings.role in ("covariate", "input"):
                (unpublished if is_input else homes)[name] = home
        return cls(Derivations(tuple(parsed)), {name: known[name] for name in derived}, homes)


def _kind(column: Column) -> Kind:
    return "category" if column.is_category else "number"


def _in_order(derived: Mapping[str, Derived]) -> list[str]:
    reads = {}
    for name, settings in derived.items():
        try:
            reads[name] = sorted(names_in(settings.value) & derived.keys())
        except ValueError as refusal:
            raise FieldError(["derived", name], str(refusal)) from None
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as cycle:
        names = cycle.args[1]
        problem = f"it is made from itself: {' → '.join(names)}"
        raise FieldError(["derived", names[0]], problem) from None


def _parsed(
    place: list[str], settings: Derived, kinds: Mapping[str, Kind], decided: str | None
) -> tuple[Expression, Column]:
    try:
        expression, kind = parse(settings.value, kinds, decided)
    except UnknownColumnError as unknown:
        what = "a record's number, category or date"
        raise FieldError(place, not_among(unknown.args[0], kinds, what)) from None
    except ValueError as refusal:
        raise FieldError(place, str(refusal)) from None
    if not expression.columns:
        raise FieldError(place, "it reads no column, so it is the same for every record")
    if kind == "condition" and settings.type == "category":
        classes = (Expression(TEXT, texts=(level,)) for level in (YES, NO))
        expression, kind = Expression("if", (expression, *classes)), "text"
    own_type = settings.type or {"text": "category", "condition": "integer"}.get(kind, "number")
    if (own_type == "category") != (kind == "text"):
        problem = "a category's values are text in quotes, as in: 'low' if x < 5 else 'high'"
        raise FieldError([*place, "type"], problem)
    fields = settings.model_dump(exclude={"value"}) | {"type": own_type}
    try:
        return expression, Column.model_validate(fields | {"levels": expression.levels or None})
    except ValidationError as invalid:
        raise FieldError(place, first_problem(invalid)) from None


def _check_reads(
    place: list[str], role: Role, expression: Expression, known: Mapping[str, Column], response: str
) -> None:
    for name in expression.columns:
        if name == response and role != "weight":
            raise FieldError(place, f"'{name}' is the response, which only a weight may read")
        if known[name].role in _UNSEEN_BY_MODELS and role not in _UNSEEN_BY_MODELS:
            raise FieldError(
                place,
                f"'{name}' is a {known[name].role}, which no model may see. To use it here, "
                "declare it again under another name, with 'from' and 'role: input'",
            )
    for node in expression.walk():
        for text in node.texts if node.operation == AMONG else ():
            check_level(place, text, known[str(node.column)])
