"""Whether a row reads like the records of a table, or like names for their columns."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise, zip_longest

from ssi.cells.gaps import DASHES, NUMBER_GAP_WORDS
from ssi.cells.notation import FIGURE
from ssi.cells.spelling import fold

Row = Sequence[str]

_CODE = re.compile(r"\S*\d\S*")
_YEAR = re.compile(r"(19|20)\d\d")
# What Qualtrics and SurveyMonkey write below the names of their questions.
SURVEY_TOOL = re.compile(r"\{\W*ImportId\b.*|(Open-Ended )?Response")


class Sign(Enum):
    """How one cell compares with the other values of its column."""

    FIGURE = auto()  # A figure among figures.
    FAMILIAR = auto()  # It is one of the values, or is built like them, as P007 is like P008.
    MEASURE = auto()  # Such as 12k among figures: a bad cell, or the name of a range.
    NAME = auto()  # Text over figures, or a question over answers.
    STRANGE = auto()  # Unlike values that repeat, or that are all built alike.
    NONE = auto()


def signs_of(row: Row, records: Sequence[Row]) -> Counter[Sign]:
    """The signs of the row's filled cells."""
    signs: Counter[Sign] = Counter()
    numbering = _numbering(row)
    for cell, column in zip(row, zip_longest(*records, fillvalue=""), strict=False):
        if _is_filled(cell):
            values = [text.strip() for text in column if _is_filled(text)]
            signs[_sign(cell.strip(), values, numbering)] += 1
    return signs


def is_heading(row: Row, records: Sequence[Row]) -> bool:
    """Whether a row beside the header describes the columns: their units, questions or types."""
    if "" in row and any(row) and set(row) <= {"", *DASHES}:
        return True  # The units of columns that have none.
    signs = signs_of(row, records)
    if signs[Sign.FIGURE] or signs[Sign.MEASURE] or not signs[Sign.NAME]:
        return False
    if any(SURVEY_TOOL.fullmatch(cell.strip()) for cell in row):
        return True  # The options of a question stand above the answers that tick them.
    return not signs[Sign.FAMILIAR] and (signs[Sign.NAME] > 1 or not signs[Sign.NONE])


def _is_filled(cell: str) -> bool:
    return bool(cell) and fold(cell) not in NUMBER_GAP_WORDS


def _numbering(row: Row) -> set[str]:
    """The row's figures if they can be names: years in order, or a count of the columns."""
    figures = [cell.strip() for cell in row if FIGURE.fullmatch(cell)]
    if not all(cell.isdecimal() and len(cell) < 5 for cell in figures):
        return set()
    steps = {int(after) - int(before) for before, after in pairwise(figures)}
    are_years = all(map(_YEAR.fullmatch, figures)) and (min(steps, default=1) > 0 or max(steps) < 0)
    is_only_column = figures == ["0"] and sum(map(_is_filled, row)) == 1
    return set(figures) if are_years or steps == {1} or is_only_column else set()


def _sign(cell: str, values: list[str], numbering: set[str]) -> Sign:
    if not values:
        return Sign.NONE
    are_figures = sum(bool(FIGURE.fullmatch(text)) for text in values) >= 0.8 * len(values)
    if cell in numbering:
        if not _YEAR.fullmatch(cell):
            return Sign.NONE
        return Sign.FIGURE if all(map(_YEAR.fullmatch, values)) else Sign.STRANGE
    if _is_question(cell, values) or (SURVEY_TOOL.fullmatch(cell) and cell not in values):
        return Sign.NAME
    if are_figures and re.match(r"\W*\d", cell) and len(cell.split()) < 3:
        return Sign.FIGURE if FIGURE.fullmatch(cell) else Sign.MEASURE
    if _shape(cell) in set(map(_shape, values)):
        return Sign.FAMILIAR
    if are_figures:
        return Sign.NAME
    is_unlike_codes = all(map(_CODE.fullmatch, values)) and not _CODE.fullmatch(cell)
    return Sign.STRANGE if is_unlike_codes or 2 * len(set(values)) <= len(values) else Sign.NONE


def _is_question(cell: str, answers: list[str]) -> bool:
    words = len(cell.split())
    if words > 1 and cell.endswith("?"):
        return not any("?" in answer for answer in answers)
    return words >= max(4, 2 * max(len(answer.split()) for answer in answers))


def _shape(text: str) -> str:
    return re.sub(r"\d", "0", fold(text))
