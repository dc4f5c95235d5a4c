"""A source's summaries as SQL aggregates, over the pairs of record and row that `as_of` makes."""

from dataclasses import dataclass, field
from typing import Any

from ssi.cells.spelling import fold, shown
from tasks.config import Source, Summary
from tasks.records.exact_sums import subtotals_sql
from tasks.warehouse.views import SourceRows

EXACT_FUNCTIONS = ("sum", "mean")
# `value` is NULL outside the window, which costs less than a FILTER.
_AGGREGATES = {
    "count": "count({value})",
    "distinct": "coalesce(cardinality(histogram({value})), 0)::BIGINT",
    "min": "min({value})",
    "max": "max({value})",
    # Sorted, because rounding would otherwise depend on the order of the rows.
    "std": "list_stddev_samp(list_sort(list({cell}) FILTER ({window})))",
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
    """Writes the SQL. Summary i gets `v<i>`, its value, and `n<i>`, the rows in its window.

    For one of the `EXACT_FUNCTIONS`, `v<i>` holds the subtotals that `exact_sums` finishes.
    """

    name: str
    source: Source
    rows: SourceRows
    values: dict[str, Any] = field(default_factory=dict)  # the query's parameters
    warnings: list[str] = field(default_factory=list)
    _spellings: dict[str, list[str]] = field(default_factory=dict)

    def sql(self) -> list[str]:
        parts = []
        for index, (name, summary) in enumerate(self.source.summaries.items()):
            window = self._window(name, summary)
            aggregate = self._aggregate(summary, window)
            parts += [f"{aggregate} AS v{index}", f"{count_of(window)} AS n{index}"]
        return parts

    def _aggregate(self, summary: Summary, window: str) -> str:
        if summary.function in EXACT_FUNCTIONS:
            return subtotals_sql(self._value(summary), window)
        bits = self._bits(summary)
        cell = bits or self._value(summary)
        template = _DISTINCT_BITS if bits else _AGGREGATES[summary.function]
        return template.format(
            window=window, cell=cell, value=f"CASE WHEN {window} THEN {cell} END"
        )

    def _bits(self, summary: Summary) -> str | None:
        """Return SQL for a level's bit, if `distinct` counts a category with few levels."""
        if summary.function != "distinct" or not self.source.columns[summary.column].is_category:
            return None
        spellings = self._spellings_of(summary.column)
        if not 0 < len(spellings) <= _MOST_BITS:
            return None
        folded = list(map(fold, spellings))
        cases = (
            f"WHEN {self._parameter(spelling)} THEN {1 << folded.index(level)}"
            for spelling, level in zip(spellings, folded, strict=True)
        )
        return f"CASE {self.rows.cells[summary.column]} {' '.join(cases)} END"

    def _value(self, summary: Summary) -> str:
        cell, column = self.rows.cells[summary.column], self.source.columns[summary.column]
        if column.type == "date":
            return f"floor({cell})"
        if summary.function == "distinct" and column.is_category:
            spellings = self._spellings_of(summary.column)
            folded = list(map(fold, spellings))
            if len(set(folded)) < len(folded):
                levels = self._parameter(folded)
                return f"{levels}[list_position({self._parameter(spellings)}, {cell})]"
        return cell

    def _window(self, name: str, summary: Summary) -> str:
        tests = ["counts", *([f"age <= {summary.days}"] if summary.days else [])]
        for column, values in summary.where.items():
            cell = self.rows.cells[column]
            choices = [
                f"{cell} = {self._parameter(value)}"
                for value in self._matching(name, column, values)
            ]
            tests.append(f"({' OR '.join(choices) or 'false'})")
        return " AND ".join(tests)

    def _matching(self, summary: str, name: str, values: tuple[str, ...]) -> list[Any]:
        """Return the values of a `where` as the typed rows hold them, in every spelling."""
        column = self.source.columns[name]
        if not column.is_category:
            return [float(value) if column.is_number else value for value in values]
        spellings = self._spellings_of(name)
        seen = set(map(fold, spellings))
        # A declared level is no typo, though no row may have it yet.
        if seen and not column.levels:
            self.warnings += [
                f"No row of {self.name} has {name} {shown(value)}, which {summary} asks for."
                for value in values
                if fold(value) not in seen
            ]
        return [spelling for spelling in spellings if fold(spelling) in map(fold, values)]

    def _spellings_of(self, name: str) -> list[str]:
        """Return every spelling of a category's levels. Deliveries may differ in them."""
        if name not in self._spellings:
            query = f"SELECT DISTINCT {self.rows.cells[name]} AS level FROM {self.rows.sql}"
            self._spellings[name] = sorted(self.rows.query(query)["level"].drop_null().to_pylist())
        return self._spellings[name]

    def _parameter(self, value: Any) -> str:
        """Return a query parameter for `value`.

        Equal values share one, so that DuckDB computes a shared window only once.
        """
        name = next((name for name, bound in self.values.items() if bound == value), None)
        name = name or f"value{len(self.values)}"
        self.values[name] = value
        return f"${name}"
