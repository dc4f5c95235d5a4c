"""Which signs stand for a gap. Among categories that depends on the column's other levels."""

import re
from collections.abc import Iterable
from string import ascii_lowercase

from ssi.cells.spelling import fold

DASHES = frozenset({"-", "–", "—", "−", "--", "---"})
# How Stata and SAS write the gaps that have a reason.
_LETTERED = frozenset(f".{letter}" for letter in f"{ascii_lowercase}_")
_PUNCTUATION = frozenset({"?", "??", "???", ".", "..", "...", "…"})

# All are folded. A column's levels can claim any of them.
GAP_WORDS = (
    frozenset({"", "na", "n/a", "n.a", "#n/a", "#na", "null", "(null)", "nan", "<na>", "\\n"})
    | {"#nv", "#n/d", "#n/b"}  # What Excel calls #N/A in other languages.
    | DASHES
    | _LETTERED
    | _PUNCTUATION
)
# These can be the name of a category, but never a number.
NUMBER_GAP_WORDS = GAP_WORDS | {"none", "nil", "missing"}

# Signs, and the kind of level beside which they are levels too: - beside +, and .c beside .py.
_KIN = (
    (DASHES, re.compile(r"\++|±|\+ ?/? ?[-−]|\d\+{2,}")),
    (_LETTERED, re.compile(r"\.[a-z]\w+")),
    (_PUNCTUATION, re.compile(r"[!,;]+")),
)


def gap_signs(levels: Iterable[str]) -> frozenset[str]:
    """The folded signs that mean a gap in a column with these declared or learned levels."""
    return GAP_WORDS - set(map(fold, levels)) | {""}


def signs_with_kin(texts: Iterable[str]) -> frozenset[str]:
    """Of a column's folded texts, the signs that its other texts show to be levels."""
    found = set(texts)
    kin = (signs for signs, form in _KIN if signs & found and any(map(form.fullmatch, found)))
    return frozenset().union(*kin) & found
