"""Tell an answer that can skip a question from a site, a date or an amount, by name and label."""

import re

import numpy as np

from ssi.cells.spelling import fold
from ssi.relations.variable import FEW_VALUES, Variable

# Also in a longer label, such as "2. No", "No, never" or "Non-smoker".
NO = re.compile(
    r"0|n|false|off|否|无|(\W*\d+\W+)?(no|not|none|never|non|nein|nee|nej|nei|nie|não|нет)(\W.*)?"
)
# These begin like a "no", but say that the answer is unknown.
_UNKNOWN = re.compile(r"\bnot? (available|known|reported|recorded|stated|answer|data|response)")
# Names of columns that say where or when a row was collected. `has_store` is still a question.
_SITE = re.compile(
    r"(?!(has|had|is|in|any|ever)[\W_])(.*[\W_])?"
    r"(site|centre|center|clinic|hospital|ward|lab|branch|office|store|school|region|country|city"
    r"|cohort|wave|batch|source|date|year|quarter|month)([\W_]?(id|no|code|name))?"
)
_PHASE = re.compile(r"(.*[\W_])?(phase[\W_]?(2|two|ii)?|sub[\W_]?(cohort|sample|study)|sampled)")
_FORM = re.compile(r"(.*repeat[\W_])?(instrument|form)([\W_]?name)?")
_DATE_OR_FRACTION = re.compile(r"\d{4}.*|\d+[./]\d[\d./]*")
_LARGEST_MEAN_COUNT = 50


def is_form(variable: Variable) -> bool:
    """Whether the column names each row's form, as in an export with one row for each form."""
    return not variable.is_number and bool(_FORM.fullmatch(_name(variable)))


def is_repeating_form(variable: Variable) -> bool:
    """Whether it names only the forms that repeat, as in REDCap, so that a blank is a form too."""
    return is_form(variable) and "repeat" in _name(variable)


def is_count(variable: Variable) -> bool:
    return variable.step == 1 and variable.low == 0 and variable.mean <= _LARGEST_MEAN_COUNT


def is_no(variable: Variable, value: float) -> bool:
    name = _name(variable)
    if _PHASE.fullmatch(name) or (variable.is_number and _SITE.fullmatch(name)):
        return False
    # Surveys write 1 for yes and 2 for no, and may have codes such as 7 and 9 beyond them.
    answers = variable.values[(variable.values >= 0) & (variable.values < 7)].tolist()
    if variable.is_number and answers == [1, 2]:
        return value == 2
    label = fold(variable.label(value))
    return bool(NO.fullmatch(label)) and not _UNKNOWN.search(label)


def is_answer(variable: Variable, values: np.ndarray) -> bool:
    """Whether these values, none of them a "no", may be answers after which a question is skipped.

    Such a question is for a few kinds of people. If most of many levels have a column, the others
    are more like sites that did not report it.
    """
    name, n_others = _name(variable), len(variable.values) - len(values)
    return (
        not (_SITE.fullmatch(name) or _PHASE.fullmatch(name))
        and not all(_DATE_OR_FRACTION.fullmatch(variable.label(value)) for value in values)
        and 0 < len(variable.values) <= FEW_VALUES
        and n_others <= max(2, len(values))
    )


def _name(variable: Variable) -> str:
    return fold(str(variable.column.name))
