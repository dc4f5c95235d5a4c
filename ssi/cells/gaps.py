"""Which signs stand for a gap. Among categories that depends on the column's other levels."""

import re
from collections.abc import Iterable
from string import ascii_lowercase

from ssi.cells.spelling import fold

DASHES = frozenset({"-", "–", "—", "−", "--", "---"})
# How Stata and SAS write the gaps that have a reason.
_LETTERED = frozenset(f".{letter}" for letter in f"{ascii_lowercase}_")
_PUNCTUATION = frozenset({"?", "??", "???", ".", "..", "...", "…"})

UNKNOWN = "unknown"  # Any other meaning of a blank is a reason why it does not apply.
DOES_NOT_APPLY = "does not apply"

# All are folded. Any of them is a level instead in a column that has it among its levels.
GAP_WORDS = (
    frozenset({"", "na", "n/a", "n.a", "#n/a", "#na", "null", "(null)", "nan", "<na>", "\\n"})
    | {"#nv", "#n/d", "#n/b"}  # What Excel calls #N/A in other languages.
    | DASHES
    | _LETTERED
    | _PUNCTUATION
)
# These can be the name of a category, but never a number.
NUMBER_GAP_WORDS = GAP_WORDS | {"none", "nil", "missing", ":"}

# Signs, and the kind of level beside which they are levels too: - beside +, and .c beside .py.
_KIN = (
    (DASHES, re.compile(r"\++|±|\+ ?/? ?[-−]|\d\+{2,}")),
    (_LETTERED, re.compile(r"\.[a-z]\w+")),
    (_PUNCTUATION, re.compile(r"[!,;]+")),
)


def gap_signs(levels: Iterable[str]) -> frozenset[str]:
    """The folded signs that mean a gap in a column with these declared or learned levels."""
    return GAP_WORDS - set(map(fold, levels)) | {""}


def blank_signs(missing: Iterable[str], levels: Iterable[str] | None) -> tuple[str, ...]:
    """The folded signs of an empty cell, as against those that say "unknown" or may be a level.

    `levels` is None unless the column is a category.
    """
    signs = NUMBER_GAP_WORDS if levels is None else gap_signs(levels) - DASHES
    unknown = {"missing", "?", "??", "???", *_LETTERED, *map(fold, missing)}
    return tuple(sorted(signs - unknown | {""}))


def signs_with_kin(texts: Iterable[str]) -> frozenset[str]:
    """The gap signs among a column's folded texts that are levels there, as - is beside +."""
    present = set(texts)
    kin = (signs for signs, form in _KIN if signs & present and any(map(form.fullmatch, present)))
    return frozenset().union(*kin) & present
