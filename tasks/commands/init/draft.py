"""A draft of the configuration, and how it is written as YAML."""

import re
from dataclasses import dataclass, field
from textwrap import wrap

import yaml

from ssi.cells.notation import FIGURE
from ssi.cells.spelling import fold, shown, tidy
from tasks.commands.init.events import DraftSummary
from tasks.config import Column
from tasks.config.section import Section
from tasks.tables.choices import Choices

_HEADING = """\
# Written by 'ssi init'. Check the types, then start with: ssi run
# Paths are relative to this file. {date} stands for a delivery's date, as YYYY-MM-DD.
"""
_COLUMN_HELP = """\
# A column is a number, an integer (imputed values stay whole) or a category. It can have rules:
#   amount: {type: number, min: 0, missing: [-999]}
#   grade: {type: category, levels: [A, B, C], from: Its name in the file}
# Whole numbers that stand for classes, such as 1 for single and 2 for married, are a category.
# Take out any column that is written or changed after the decision: a new record will not have it.
"""
_TIMING_HELP = {
    "time": "only rows from before the decision count",
    "until": "a row counts only while it is valid; a blank means that it has not ended",
    "known_on": "a row counts only if it was recorded before the decision",
}
_MOST_STATUSES = 30
_ENDING = """\
# By default each day fits a new model, which replaces the one in use unless it is worse.
# refit: monthly  # or daily, weekly or manual; the other days score with the model in use
# promotion: manual  # a new model then waits for 'ssi promote'

# imputation:
#   method: auto  # or ssi, or adaptive
"""


@dataclass(frozen=True)
class DraftLink:
    """The id that a source is joined by, and the source that gives it."""

    source: str
    column: str


@dataclass(frozen=True)
class DraftSource:
    """A source, or the response as a source of one column."""

    name: str
    path: str
    key_from: str | None
    columns: dict[str, Column]
    left_out: dict[str, str]
    choices: Choices
    link: DraftLink | None = None
    where: dict[str, str] = field(default_factory=dict)
    # The date columns that say when a row counts, by their settings, such as `time`.
    timing: dict[str, str] = field(default_factory=dict)
    row_id: str | None = None
    summaries: tuple[DraftSummary, ...] = ()
    doubt: str | None = None  # about its link. The source is then written as a comment
    warnings: tuple[str, ...] = ()
    # What to check about a column, by its name in the file.
    questions: dict[str, str] = field(default_factory=dict)
    statuses: tuple[str, ...] = ()  # the values of a response that is a category

    def question_on(self, name: str) -> str | None:
        in_file = fold(self.columns[name].from_ or name)
        return next((text for key, text in self.questions.items() if fold(key) == in_file), None)


def render(
    name: str, key: str, response: DraftSource, sources: list[DraftSource], decided: str | None
) -> str:
    lines = [
        _HEADING,
        f"name: {_scalar(name)}  # names the MLflow experiment and the model",
        f"key: {_scalar(key)}  # joins the sources; read as text, so 007 is not 7",
        *(
            [f"decided: {_scalar(decided)}  # a record sees only what was known before this day"]
            if decided
            else []
        ),
        "",
        "response:",
        *_indented(_response(response, is_decided=bool(decided))),
        "",
        _COLUMN_HELP + "sources:",
    ]
    for source in sources:
        block = [f"{_scalar(source.name)}:", *_indented(_source(source))]
        if source.doubt:
            question = f"{source.doubt} If it is, take the # off this source."
            block = [
                f"# {line}" for line in (*(f"# {part}" for part in wrap(question, 90)), *block)
            ]
        lines += _indented(block)
    return "\n".join([*lines, "", _ENDING])


def _origin(source: DraftSource) -> list[str]:
    lines = [f"path: {_scalar(source.path)}"]
    if source.link:
        lines.append(
            f"join: {_scalar(source.link.column)}  # an id from {_scalar(source.link.source)}"
        )
    if source.key_from:
        what = "that id's" if source.link else "the key's"
        lines.append(f"key: {_scalar(source.key_from)}  # {what} name in these files")
    for name, level in source.where.items():
        lines.append(
            f"where: {{{_scalar(name)}: {_scalar(level)}}}  # the one row that each id has"
        )
    lines += _fields(source.choices)
    if "{date}" in source.path:
        lines.append("# delivery: snapshot  # if each file replaces all rows, not just its own")
    return lines


def _response(source: DraftSource, *, is_decided: bool) -> list[str]:
    ((name, column),) = source.columns.items()
    lines = [*_origin(source), f"column: {_scalar(name)}", *_fields(column)]
    if not column.is_category:
        lines.append("# transform: log  # suits amounts that are skewed and above zero")
    elif (is_decided or source.statuses[2:]) and len(source.statuses) <= _MOST_STATUSES:
        pairs = ", ".join(f"{_scalar(status)}: {_scalar(status)}" for status in source.statuses)
        lines.append(f"# recode: {{{pairs}}}  # put your class after each colon; null for none yet")
    if is_decided:
        lines.append("# matures_days: 365  # a younger record is scored, and not learned from")
    return lines


def _source(source: DraftSource) -> list[str]:
    lines, columns, offer = _origin(source), [], _offer_of_codes(source)
    if source.row_id:
        lines.append(f"row_id: {_scalar(source.row_id)}  # a row that comes again replaces itself")
    for setting, name in source.timing.items():
        lines.append(f"{setting}: {_scalar(name)}  # {_TIMING_HELP[setting]}")
    if source.link or source.summaries:
        lines.append("# absent: none  # if a record that is not here has none, and is not unknown")
    for name, column in source.columns.items():
        fields = _fields(column)
        rules = "{" + ", ".join(fields) + "}" if fields[1:] else column.type
        comment = f"  # {question}" if (question := source.question_on(name)) else ""
        columns += [f"{_scalar(name)}: {rules}{comment}", *offer.get(name, [])]
    columns += [f"# Left out {shown(name)}: {holds}." for name, holds in source.left_out.items()]
    lines += ["columns:", *_indented(columns)]
    if source.summaries:
        lines.append("summaries:  # these are the covariates; 'days' and 'where' narrow the rows")
    return lines + [
        f"  {_scalar(draft.name)}: {{{', '.join(_fields(draft.summary))}}}  # {tidy(draft.meaning)}"
        for draft in source.summaries
    ]


def _offer_of_codes(source: DraftSource) -> dict[str, list[str]]:
    """A comment on `codes`, to put under the first column that has a special code."""
    for name, column in source.columns.items():
        for code in filter(FIGURE.fullmatch, column.missing):
            use = f"codes: {{{code}: its meaning}}"
            return {
                name: [f"  # 'missing' is imputed. For a code that means not applicable, use {use}"]
            }
    return {}


def _fields(section: Section) -> list[str]:
    fields = []
    for name, value in section.model_dump(by_alias=True, exclude_defaults=True).items():
        is_list = isinstance(value, tuple)
        text = f"[{', '.join(map(_scalar, value))}]" if is_list else _scalar(str(value))
        fields.append(f"{name}: {value if isinstance(value, int) else text}")
    return fields


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _scalar(text: str) -> str:
    """The text as a YAML scalar, quoted unless every reader would take it for text."""
    if re.fullmatch(r"[^\W\d][\w./-]*", text) and yaml.safe_load(text) == text:
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30).strip()
