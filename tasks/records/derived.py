"""Compute the derived columns of each block of records, and count what is doubtful in them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from ssi.cells.spelling import counted, fold, shown
from ssi.derived.columns import Derivations
from ssi.derived.expression import AMONG
from tasks.records.source_columns import Spellings


@dataclass
class Deriver:
    derivations: Derivations
    _undefined: Counter[str] = field(default_factory=Counter)

    def added_to(self, delivered: pd.DataFrame) -> pd.DataFrame:
        """Return the `delivered` columns and all derived ones, also those with `role: input`."""
        for name, rows in self.derivations.undefined(delivered).items():
            self._undefined[name] += int(rows.sum())
        columns = tuple(replace(column, is_input=False) for column in self.derivations.columns)
        return Derivations(columns).added_to(delivered)

    def warnings(self, spellings: Mapping[str, Spellings]) -> Iterator[str]:
        for name, count in (+self._undefined).items():
            yield (
                f"{name} is a gap in {counted(count, 'record')}, where its expression has no "
                "value, as in a division by zero. If that is meant, write `None if … else …`."
            )
        for column in self.derivations.columns:
            for node in (node for node in column.expression.walk() if node.operation == AMONG):
                seen = set(map(fold, spellings.get(str(node.column), ())))
                for text in (text for text in node.texts if seen and fold(text) not in seen):
                    yield f"No record has {node.column} {shown(text)}, as {column.name} expects."
