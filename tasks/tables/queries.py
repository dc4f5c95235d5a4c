"""What a query comes to, in any database: a result or a refusal."""

from collections.abc import Iterable, Sequence
from typing import Any

from tasks.common.errors import DataError, PipelineError, TransientError
from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.encoding import FALLBACK_ENCODING, note_on_guess
from tasks.tables.formats.to_text import from_rows


def result_of(header: Sequence[str], rows: Iterable[Sequence[Any]], name: str) -> ChunkedTable:
    return from_rows(enumerate(rows, 1), header, name, limits.IN_PIECES)


def with_guessed_encoding(result: ChunkedTable) -> ChunkedTable:
    return result.described(notes=note_on_guess(result.outline.name, FALLBACK_ENCODING))


def refusal(name: str, engine: str, said: str, *, is_transient: bool) -> PipelineError:
    cause = said.strip().partition("\n")[0].rstrip(".")
    error = DataError.of_file(name, "cannot be read.", f"{engine} says: {cause}.")
    return TransientError(str(error), error.without_values) if is_transient else error
