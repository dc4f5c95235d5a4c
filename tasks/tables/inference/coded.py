"""Whether a column's whole numbers may stand for classes, and not for amounts."""

import re

import numpy as np

from tasks.tables.inference.column_types import is_whole, words_of
from tasks.tables.parsing.codes import special_codes

_FEW_CODES = 12
_SOME_CODES = 20
_MOST_CODES = 500
_ROWS_A_CODE = 4
_AMOUNT_NAME = re.compile(
    r"(^|[\W_])(n|num|number|count|cnt|total|size|age|years?|months|weeks|days|hours|term|duration"
    r"|score|rating|amount|amnt|price|fee|limit|dose|qty|quantity|children|visits"
    r"|pct|percent|percentage|rate|ratio|(bed|bath)?rooms|floors?|people|persons|members)($|[\W_])"
)
_CLASS_WORD = (
    r"(^|[\W_])(race|ethnicity|marital|status|region|state|type|kind|category|class|group|site"
    r"|branch|purpose|reason|occupation|religion|country|area|channel|dept|department|industry"
    r"|sector|sic|isco|icd\d*|diagnosis)"
)
_CLASS_NAME = re.compile(rf"{_CLASS_WORD}($|[\W_])")
_CLASS_ENDING = re.compile(rf"{_CLASS_WORD}$")  # `rate_type` is a type, and `state_rate` a rate.


def may_be_codes(name: str, values: np.ndarray) -> bool:
    """Whether the values repeat like codes, and neither name nor shape is that of an amount."""
    values = values[~np.isnan(values)]
    values = values[~np.isin(values, [float(code.text) for code in special_codes(values)])]
    codes, counts = np.unique(values, return_counts=True)
    name = words_of(name)
    if (
        not 2 <= len(codes) <= min(len(values) / _ROWS_A_CODE, _MOST_CODES)
        or not is_whole(codes, at_least=0)
        or codes[0] < 0
        or (_AMOUNT_NAME.search(name) and not _CLASS_ENDING.search(name))
    ):
        return False
    steps = np.diff(codes)
    if len(codes) == 2 and steps[0] == 1:
        return False  # Rounding gives one of the two, so either type will do.
    if _CLASS_NAME.search(name):
        return True
    if codes[-1] < 100:
        # Counts start at 0, and codes seldom do.
        return bool(len(codes) <= _FEW_CODES and codes[0] > 0 and not _is_scale(codes, counts))
    # Long codes have one length, are not round, and leave most numbers between them unused.
    has_one_length = len(f"{codes[0]:.0f}") == len(f"{codes[-1]:.0f}")
    # A few codes may come in runs, as 110, 111, 210 and 211 do.
    step = steps.mean() if len(codes) <= _SOME_CODES else np.median(steps)
    return bool(has_one_length and (codes % 25).any() and step > 5 and np.ptp(steps))


def are_few_and_no_count(name: str, values: np.ndarray, *, has_codes: bool) -> bool:
    """Whether whole numbers have few values and, unlike a count, lack 0 or have special codes."""
    codes = np.unique(values[~np.isnan(values)])
    is_few = 3 <= len(codes) <= min(len(values) / _ROWS_A_CODE, _SOME_CODES)
    return is_few and (has_codes or codes[0] > 0) and not _AMOUNT_NAME.search(words_of(name))


def _is_scale(codes: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the frequencies clearly fall away from one inner peak, as on a rating scale."""
    peak, roots = int(counts.argmax()), np.sqrt(counts)  # A count's root has an error of 1/2.
    has_one_peak = (np.diff(roots[: peak + 1]) > -1).all() and (np.diff(roots[peak:]) < 1).all()
    is_inner = 0 < peak < len(codes) - 1 and np.median(np.diff(codes)) == 1
    return bool(has_one_peak and np.ptp(roots) > 3 and is_inner)
