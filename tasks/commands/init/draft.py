"""A configuration before it is text, and the text that it becomes."""

import re
from dataclasses import dataclass

import yaml

from ssi.cells.notation import FIGURE
from ssi.cells.spelling import shown
from tasks.config import Column
from tasks.tables.choices import Choices

_HEADING = """\
# Written by 'ssi init'. Check the types, then start with: ssi run
# Paths are relative to this file. {date} stands for a delivery's date, as YYYY-MM-DD.
"""
_COLUMN_HELP = """\
# A column is a number, an integer (imputed values stay whole) or a category. It can have rules:
#   amount: {type: number, min: 0, missing: [-999]}
#   grade: {type: category, levels: [A, B, C], from: Its name in the file}
"""
_ENDING = """\
# imputation:
#   method: auto  # or ssi, or adaptive
"""


@dataclass(frozen=True)
class DraftFeed:
    """A source, or the response as a source of one column."""

    name: str
    path: str
    key_from: str | None
    columns: dict[str, Column]
    left_out: dict[str, str]
    choices: Choices


def render(name: str, key: str, response: DraftFeed, sources: list[DraftFeed]) -> str:
    lines = [
        _HEADING,
        f"name: {_scalar(name)}  # names the MLflow experiment and the model",
        f"key: {_scalar(key)}  # joins the sources; read as text, so 007 is not 7",
        "",
        "response:",
        *_indented(_response(response)),
        "",
        _COLUMN_HELP + "sources:",
    ]
    for source in sources:
        lines += _indented([f"{_scalar(source.name)}:", *_indented(_source(source))])
    return "\n".join([*lines, "", _ENDING])


def _origin(feed: DraftFeed) -> list[str]:
    lines = [f"path: {_scalar(feed.path)}"]
    if feed.key_from:
        lines.append(f"key: {_scalar(feed.key_from)}  # the key's name in these files")
    lines += _fields(feed.choices)
    if "{date}" in feed.path:
        lines.append("# delivery: snapshot  # if each file replaces all rows, not just its own")
    return lines


def _response(feed: DraftFeed) -> list[str]:
    ((name, column),) = feed.columns.items()
    lines = [*_origin(feed), f"column: {_scalar(name)}", *_fields(column)]
    if not column.is_category:
        lines.append("# transform: log  # suits amounts that are skewed and above zero")
    return lines


def _source(feed: DraftFeed) -> list[str]:
    columns = []
    for name, column in feed.columns.items():
        fields = _fields(column)
        rules = "{" + ", ".join(fields) + "}" if fields[1:] else column.type
        columns.append(f"{_scalar(name)}: {rules}")
        columns += _offer_of_codes(column)
    columns += [f"# Left out {shown(name)}: {holds}." for name, holds in feed.left_out.items()]
    return [*_origin(feed), "columns:", *_indented(columns)]


def _offer_of_codes(column: Column) -> list[str]:
    codes = [sign for sign in column.missing if FIGURE.fullmatch(sign)]
    return [
        f"  # 'missing' is imputed. For a code that means not applicable, use "
        f"codes: {{{code}: its meaning}}"
        for code in codes[:1]
    ]


def _fields(section: Column | Choices) -> list[str]:
    fields = []
    for field, value in section.model_dump(by_alias=True, exclude_defaults=True).items():
        is_list = isinstance(value, tuple)
        text = f"[{', '.join(map(_scalar, value))}]" if is_list else _scalar(str(value))
        fields.append(f"{field}: {value if isinstance(value, int) else text}")
    return fields


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _scalar(text: str) -> str:
    """In quotes, unless every YAML reader would take it for this same text."""
    if re.fullmatch(r"[^\W\d][\w./-]*", text) and yaml.safe_load(text) == text:
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30).strip()
