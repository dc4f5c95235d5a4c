"""What a query comes to, in any database: a result or a refusal."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pyarrow as pa

from tasks.common.errors import DataError, PipelineError, TransientError
from tasks.tables.formats.to_text import from_rows


@dataclass(frozen=True, eq=False)
class Result:
    header: Sequence[str]
    cells: pa.Table
    stored: list[str]
    guessed_encoding: str | None = None

    @classmethod
    def of_rows(cls, header: Sequence[str], rows: Iterable[Sequence[Any]], name: str) -> Self:
        return cls(header, *from_rows(rows, len(header), name))

    def read_as(self, encoding: str) -> Self:
        return replace(self, guessed_encoding=encoding)


def refusal(name: str, engine: str, said: str, *, is_transient: bool) -> PipelineError:
    cause = said.strip().partition("\n")[0].rstrip(".")
    error = DataError.of_file(name, "cannot be read.", f"{engine} says: {cause}.")
    return TransientError(str(error), error.without_values) if is_transient else error
