"""JSON Lines: one object a line, whose fields are the columns."""

import json
from collections.abc import Iterator
from typing import Any

from ssi.cells.spelling import fold, shown
from tasks.common.errors import DataError, Place
from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.text import Text
from tasks.tables.formats.to_text import from_rows
from tasks.tables.limits import Limits


class _RepeatedFieldError(ValueError):
    pass


def read_json_lines(content: Text, name: str, within: Limits) -> ChunkedTable:
    header: list[str] = []
    positions: dict[str, int] = {}
    broken: list[tuple[int, str]] = []
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)

    def rows() -> Iterator[tuple[int, list[Any]]]:
        for line, text in enumerate(map(bytes.decode, content.lines()), start=1):
            if text.isspace():
                continue
            record = _parse(decoder, text)
            if isinstance(record, str):
                broken.append((line, record))
                limits.check_broken(name, broken)
                yield line, [text.strip()[: limits.MAX_CELL_LENGTH]]
            elif list(record) == header:
                yield line, list(record.values())
            else:
                yield line, _in_order(record, header, positions, name)

    chunks = from_rows(rows(), (), name, within)
    if not header or 2 * len(broken) > chunks.count:
        line, reason = broken[0] if broken else (int(next(iter(chunks)).lines[0]), "has no fields")
        raise DataError(
            f"this {reason}. JSON Lines has one whole object on each line, "
            "with no brackets around them and no commas between them.",
            Place(name, line),
        )
    return chunks.described(header=tuple(header)).hinted(unit="line", broken=broken)


def _parse(decoder: json.JSONDecoder, text: str) -> dict[str, Any] | str:
    """A line's object, or the reason why it has none."""
    try:
        record = decoder.decode(text.removeprefix("\ufeff"))
        if "\\ud" in text or "\\uD" in text:
            json.dumps(record, ensure_ascii=False).encode()  # Half of a surrogate pair is no text.
    except _RepeatedFieldError as error:
        return f"has the field {error} twice"
    except (ValueError, RecursionError):
        return "is not valid JSON"
    return record if isinstance(record, dict) else "is not a JSON object"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        for field, value in pairs:
            if record[field] is not value and record[field] != value:
                raise _RepeatedFieldError(shown(field))
    return record


def _in_order(
    record: dict[str, Any], header: list[str], positions: dict[str, int], name: str
) -> list[Any]:
    """A record's values in the header's order. The header grows as new fields appear."""
    for field in record:
        if field not in positions:
            limits.check_width(name, len(positions) + 1)
            # Another spelling is the same column, unless this record uses both.
            twin = next(
                (other for other in header if other not in record and fold(other) == fold(field)),
                None,
            )
            positions[field] = len(header) if twin is None else positions[twin]
            if twin is None:
                header.append(field)
    values: list[Any] = [None] * len(header)
    for field, value in record.items():
        values[positions[field]] = value
    return values
