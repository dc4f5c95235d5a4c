"""Warnings about a table whose types were inferred."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from shlex import quote

import numpy as np

from ssi.cells.gaps import GAP_WORDS, signs_with_kin
from ssi.cells.spelling import counted, fold, shown
from tasks.common.errors import Place
from tasks.config.columns import TableRules
from tasks.tables.choices import Choices, for_column
from tasks.tables.inference.coded import may_be_codes
from tasks.tables.inference.column_types import Guess
from tasks.tables.parsing.codes import Code, described, special_codes
from tasks.tables.parsing.faults import FaultTally, describe, stopping
from tasks.tables.raw import RawTable

Numbers = dict[int, np.ndarray]  # by the column's position

_LIMIT_WORD = re.compile(
    r"[<>≤≥].*|n\.?d\.?|b(dl|lq|ql|ld)|l?lo[dq]|trace|(below|above) .*|.*detect.*"
)
_BEYOND_A_LIMIT = (
    " If it means beyond a limit of detection, the filled values are wrong, as they lie among the "
    "measured ones. Write the limit in those cells, such as <0.5, and they are filled beyond it."
)


def on_faults(tally: FaultTally) -> list[str]:
    """Warnings on the first few bad cells. Raises if there are too many."""
    if refusal := tally.refusal(TableRules.model_fields["max_bad_share"].default):
        raise stopping(refusal, "written")
    notes = [f"{describe(tally.outline, fault)} It counts as a gap." for fault in tally.first]
    if more := tally.count - len(notes):
        notes.append(f"{tally.outline.name}: so do {counted(more, 'more bad cell')}.")
    return notes


def on_column(raw: RawTable, position: int, guess: Guess, choices: Choices) -> list[str]:
    name = raw.header[position]
    where = Place(raw.name, column=name)
    notes = [
        f"{where}: {shown(word)} counts as a gap."
        + (_BEYOND_A_LIMIT if _LIMIT_WORD.fullmatch(fold(word)) else "")
        for word in guess.missing
    ]
    levels = {fold(level): level for level in guess.levels or ()}
    evident = signs_with_kin(levels) | set(map(fold, for_column(choices.keep, name)))
    return notes + [
        f"{where}: {shown(levels[sign])} is kept as a category. "
        f"If it means a gap, add --missing {quote(f'{name}={levels[sign]}')}."
        for sign in sorted(levels.keys() & GAP_WORDS - evident)
    ]


def on_flags(raw: RawTable, flags: Sequence[str]) -> list[str]:
    """A warning on the flags that were found, and not declared."""
    if not flags:
        return []
    settled = " ".join(f"--flag {quote(flag)}" for flag in flags)
    return [
        f"{raw.name}: took {' and '.join(map(shown, flags))} after a number for a flag. The "
        f"numbers are kept, and their flags are dropped. To confirm that, add {settled}."
    ]


def on_classes(raw: RawTable, sample: Numbers) -> list[str]:
    """A warning on the columns with gaps whose numbers may stand for classes."""
    names = [
        raw.header[position]
        for position, values in sample.items()
        if np.isnan(values).any() and may_be_codes(raw.header[position], values)
    ]
    if not names:
        return []
    return [
        f"{raw.name}: {', '.join(map(shown, names))} may hold codes, and not amounts. The gaps are "
        "filled as amounts, which can give a wrong code or one that does not exist. For each "
        f"column of codes, add a flag such as --category {quote(names[0])}."
    ]


def on_codes(raw: RawTable, sample: Numbers, blocks: Iterable[Numbers]) -> list[str]:
    """Warnings on special codes, which are found in the sample and counted in all blocks."""
    texts = {
        column: [code.text for code in special_codes(values)] for column, values in sample.items()
    }
    every, counts = set().union(*texts.values()), Counter[tuple[int, str]]()
    for numbers in blocks if every else ():
        for column, values in numbers.items():
            counts.update({(column, text): int((values == float(text)).sum()) for text in every})

    def flag(position: int, text: str) -> str:
        is_amount_elsewhere = any(
            counts[column, text] and text not in texts[column] for column in texts
        )
        scope = f"{raw.header[position]}=" if is_amount_elsewhere else ""
        return f"--missing {quote(scope + text)}"

    return [
        f"{Place(raw.name, column=raw.header[column])}: "
        f"{described([Code(text, counts[column, text]) for text in codes])}, but "
        f"{'are kept as numbers' if codes[1:] else 'is kept as a number'}. "
        f"To read a gap there, add {' '.join(flag(column, text) for text in codes)}."
        for column, codes in texts.items()
        if codes
    ]
