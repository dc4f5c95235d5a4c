"""A source's summaries as SQL aggregates, over rows that have `counts`, `age` and `moment`."""

from dataclasses import dataclass, field
from typing import Any

from ssi.cells.spelling import fold, shown
from tasks.config import Source, Summary
from tasks.warehouse.views import SourceRows

# A sum of floats depends on their order, which threads change. Decimals and a sorted list do not.
_SUM = "sum(CASE WHEN {among} THEN {cell}::DECIMAL(38, 18) END)::DOUBLE"
# `value` is NULL outside the window, which costs less than a FILTER.
_AGGREGATES = {
    "count": "count({value})",
    "distinct": "coalesce(cardinality(histogram({value})), 0)::BIGINT",
    "sum": _SUM,
    "mean": _SUM + " / count({value})",
    "min": "min({value})",
    "max": "max({value})",
    "std": "list_stddev_samp(list_sort(list({cell}) FILTER ({among})))",
    "first": "arg_min({value}, moment)",
    "last": "arg_max({value}, moment)",
}
# A bit for each level is far cheaper to keep than a set for each record.
_DISTINCT_BITS = "coalesce(bit_count(bit_or({value})), 0)::BIGINT"
_MOST_BITS = 32


def count_of(condition: str) -> str:
    return f"count(CASE WHEN {condition} THEN 1 END)"


@dataclass
class Aggregates:
    """For the summary at index i, `v<i>` is its value and `n<i>` the rows in its window."""

    name: str
    source: Source
    rows: SourceRows
    values: dict[str, Any] = field(default_factory=dict)  # to be bound
    warnings: list[str] = field(default_factory=list)
    _spellings: dict[str, list[str]] = field(default_factory=dict)

    def sql(self) -> list[str]:
        parts = []
        for index, (name, summary) in enumerate(self.source.summaries.items()):
            among, bits = self._window(name, summary), self._bits(summary)
            cell = bits or self._value(summary)
            form = _DISTINCT_BITS if bits else _AGGREGATES[summary.function]
            value = f"CASE WHEN {among} THEN {cell} END"
            aggregate = form.format(among=among, cell=cell, value=value)
            parts += [f"{aggregate} AS v{index}", f"{count_of(among)} AS n{index}"]
        return parts

    def _bits(self, summary: Summary) -> str | None:
        if summary.function != "distinct" or not self.source.columns[summary.column].is_category:
            return None
        spellings = self._spelled(summary.column)
        if not 0 < len(spellings) <= _MOST_BITS:
            return None
        folded = list(map(fold, spellings))
        cases = (
            f"WHEN {self._bound(spelling)} THEN {1 << folded.index(level)}"
            for spelling, level in zip(spellings, folded, strict=True)
        )
        return f"CASE {self.rows.cells[summary.column]} {' '.join(cases)} END"

    def _value(self, summary: Summary) -> str:
        cell, column = self.rows.cells[summary.column], self.source.columns[summary.column]
        if column.type == "date":
            return f"floor({cell})"
        if summary.function == "distinct" and column.is_category:
            spellings = self._spelled(summary.column)
            folded = list(map(fold, spellings))
            if len(set(folded)) < len(folded):
                return f"{self._bound(folded)}[list_position({self._bound(spellings)}, {cell})]"
        return cell

    def _window(self, name: str, summary: Summary) -> str:
        tests = ["counts", *([f"age <= {summary.days}"] if summary.days else [])]
        for column, values in summary.where.items():
            cell = self.rows.cells[column]
            choices = [
                f"{cell} = {self._bound(value)}" for value in self._matching(name, column, values)
            ]
            tests.append(f"({' OR '.join(choices) or 'false'})")
        return " AND ".join(tests)

    def _matching(self, summary: str, name: str, values: tuple[str, ...]) -> list[Any]:
        """The values as the typed rows have them."""
        column = self.source.columns[name]
        if not column.is_category:
            return [float(value) if column.is_number else value for value in values]
        spellings = self._spelled(name)
        seen = set(map(fold, spellings))
        # A declared level is no typo, though no row may have it yet.
        if seen and not column.levels:
            self.warnings += [
                f"No row of {self.name} has {name} {shown(value)}, which {summary} asks for."
                for value in values
                if fold(value) not in seen
            ]
        return [spelling for spelling in spellings if fold(spelling) in map(fold, values)]

    def _spelled(self, name: str) -> list[str]:
        """A category's levels. Deliveries may spell one of them differently."""
        if name not in self._spellings:
            query = f"SELECT DISTINCT {self.rows.cells[name]} AS level FROM {self.rows.sql}"
            self._spellings[name] = sorted(self.rows.query(query)["level"].drop_null().to_pylist())
        return self._spellings[name]

    def _bound(self, value: Any) -> str:
        """An equal value gets the same name, so that DuckDB computes a shared window once."""
        name = next((name for name, bound in self.values.items() if bound == value), None)
        name = name or f"value{len(self.values)}"
        self.values[name] = value
        return f"${name}"
