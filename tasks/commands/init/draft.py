"""A draft of the configuration, and how it is written as YAML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from textwrap import wrap

import yaml

from ssi.cells.gaps import DOES_NOT_APPLY, UNKNOWN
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
_BLANKS_HELP = """\
# Some blanks may not be gaps to fill. The lines that settle each case below carry its number.
# If there is no value to find, take the # off 'applies_if', 'blank: does not apply' or 'absent'.
# If the values are only unknown, take it off 'blank: unknown'. Until then, they are filled.
# A line that would discard many values, or clash with another, is not offered."""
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


@dataclass(frozen=True)
class DraftCondition:
    """An entry of `applies_if`, for each of some columns."""

    columns: tuple[str, ...]
    reason: str
    wanted: list[str] | dict[str, float]  # levels, or `min` and `max`


@dataclass(frozen=True)
class DraftBlanks:
    """Blanks that may not apply, and the settings on offer to say so."""

    finding: str
    columns: tuple[str, ...]
    condition: DraftCondition | None = None
    is_settled: bool = False  # whether the condition is written as a setting, and not a comment
    with_reason: tuple[str, ...] = ()  # the columns that can take `blank: <reason>`
    absent_from: tuple[str, ...] = ()  # the sources that can take `absent: none`

    def __str__(self) -> str:
        ending = "Drafted as a skipped question." if self.is_settled else "Unknown, or none?"
        return f"{self.finding} {ending}"


def render(
    name: str,
    key: str,
    response: DraftSource,
    sources: list[DraftSource],
    decided: str | None,
    blanks: Sequence[DraftBlanks] = (),
) -> str:
    cases = [
        line
        for number, case in enumerate(blanks, 1)
        for line in wrap(f"{number}. {case}", 100, initial_indent="# ", subsequent_indent="#    ")
    ]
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
        *([_BLANKS_HELP, *cases, ""] if cases else []),
        _COLUMN_HELP + "sources:",
    ]
    for source in sources:
        block = [f"{_scalar(source.name)}:", *_indented(_source(source, blanks))]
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
        if column.is_category:
            lines.append("# within_days: 365  # for an event so soon; name its date with 'from'")
    return lines


def _source(source: DraftSource, blanks: Sequence[DraftBlanks]) -> list[str]:
    lines, columns, offer = _origin(source), [], _offer_of_codes(source)
    if source.row_id:
        lines.append(f"row_id: {_scalar(source.row_id)}  # a row that comes again replaces itself")
    for setting, name in source.timing.items():
        lines.append(f"{setting}: {_scalar(name)}  # {_TIMING_HELP[setting]}")
    if absent := [n for n, case in enumerate(blanks, 1) if source.name in case.absent_from]:
        lines.append(_answer("absent: none", absent))
    elif source.link or source.summaries:
        lines.append("# absent: none  # if a record that is not here has none, and is not unknown")
    for name, column in source.columns.items():
        fields = _fields(column)
        rules = "{" + ", ".join(fields) + "}" if fields[1:] else column.type
        comment = f"  # {question}" if (question := source.question_on(name)) else ""
        if answers := [] if source.summaries else _answers(name, blanks):
            columns += [f"{_scalar(name)}:{comment}", *_indented([*fields, *answers])]
        else:
            columns.append(f"{_scalar(name)}: {rules}{comment}")
        columns += offer.get(name, [])
    columns += [f"# Left out {shown(name)}: {holds}." for name, holds in source.left_out.items()]
    lines += ["columns:", *_indented(columns)]
    if source.summaries:
        lines.append("summaries:  # these are the covariates; 'days' and 'where' narrow the rows")
    return lines + [
        f"  {_scalar(draft.name)}: {{{', '.join(_fields(draft.summary))}}}  # {tidy(draft.meaning)}"
        for draft in source.summaries
    ]


def _answers(name: str, blanks: Sequence[DraftBlanks]) -> list[str]:
    """The lines that say what a column's blanks mean, as comments unless they are settled."""
    cases = {number: case for number, case in enumerate(blanks, 1) if name in case.columns}
    by_reason: dict[str, dict[int, DraftCondition]] = {}
    for number, case in cases.items():
        if case.condition and name in case.condition.columns:
            by_reason.setdefault(case.condition.reason, {})[number] = case.condition
    form, lines = "{}," if len(by_reason) > 1 else "applies_if: {{{}}}", []
    for reason, conditions in by_reason.items():
        entry = f"{_scalar(reason)}: {_wanted([one.wanted for one in conditions.values()])}"
        is_settled = all(cases[number].is_settled for number in conditions)
        lines.append(_answer(form.format(entry), list(conditions), is_settled=is_settled))
    if lines[1:]:  # Between braces, the setting is valid with every entry a comment.
        lines = ["applies_if: {", *_indented([*lines, "}"])]
    if numbers := [number for number, case in cases.items() if name in case.with_reason]:
        lines.append(_answer(f"blank: {DOES_NOT_APPLY}", numbers))
    if numbers := [number for number, case in cases.items() if not case.is_settled]:
        lines.append(_answer(f"blank: {UNKNOWN}", numbers))
    return lines


def _wanted(parts: list[list[str] | dict[str, float]]) -> str:
    """The levels of a condition, or the ends of its range, which are found one at a time."""
    ends = {side: end for part in parts if isinstance(part, dict) for side, end in part.items()}
    bounds = ", ".join(f"{side}: {ends[side]}" for side in ("min", "max") if side in ends)
    return f"{{{bounds}}}" if ends else f"[{', '.join(map(_scalar, parts[0]))}]"


def _answer(setting: str, numbers: list[int], *, is_settled: bool = False) -> str:
    return f"{'' if is_settled else '# '}{setting}  # case {', '.join(map(str, numbers))}"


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
