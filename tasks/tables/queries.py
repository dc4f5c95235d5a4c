"""What queries share in every database: their `{date}`, their result and their errors."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from tasks.common.errors import DataError, PipelineError, TransientError
from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.to_text import from_rows

_DATE = "{date}"
_TOKEN = re.compile(
    r"""
    (?P<whole> (?i:\bdate\s*)? '\{date\}' (?!') | \{date\} )
    | (?P<quoted>
        '(?:[^']|'')*' | "[^"]*"
        | \b[eE]'(?:[^'\\]|\\.|'')*' | \$(?P<tag>\w*)\$.*?\$(?P=tag)\$  # PostgreSQL's and DuckDB's
    )
    | --[^\n]* | /\*.*?\*/
    """,
    re.VERBOSE | re.DOTALL,
)


class InvalidQueryError(DataError):
    """The database refused a query's syntax, names or types, before it read any row."""


def with_day(query: str, day: date, *, as_date: bool) -> str:
    """The query with `day` in place of each `{date}`. A date's text needs no escaping.

    Inside a longer string it is text. Alone, quoted or not, it has the type DATE if `as_date`.
    """

    def replaced(token: re.Match[str]) -> str:
        if token["whole"]:
            return f"CAST('{day}' AS DATE)" if as_date else f"'{day}'"
        return token[0].replace(_DATE, str(day))

    return _TOKEN.sub(replaced, query)


def has_date_inside_text(query: str) -> bool:
    """Whether `{date}` is part of a longer string, as in '{date} 23:59:59'."""
    return any(_DATE in (token["quoted"] or "") for token in _TOKEN.finditer(query))


def result_of(header: Sequence[str], rows: Iterable[Sequence[Any]], name: str) -> ChunkedTable:
    return from_rows(enumerate(rows, 1), header, name, limits.CHUNKED)


def refusal(
    name: str, engine: str, message: str, *, is_transient: bool, is_invalid: bool = False
) -> PipelineError:
    """Our error for a database's `message`."""
    cause = message.strip().partition("\n")[0].rstrip(".")
    kind = InvalidQueryError if is_invalid else DataError
    error = kind.of_file(name, "cannot be read.", f"{engine} says: {cause}.")
    return TransientError(str(error), error.without_values) if is_transient else error
