"""The list of predictors. The estimators, `prediction.model` and the daily contest all read it.

To add one, write a `FittedModel` and the function that fits it, and give it a line here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ssi.prediction.folds import Fold
    from ssi.prediction.training import FittedForm, Training


@dataclass(frozen=True)
class Form:
    fit: Callable[[Training, list[Fold]], FittedForm]
    takes_imputer: bool  # otherwise it handles the gaps itself


def _at(place: str) -> Callable[[Training, list[Fold]], FittedForm]:
    """Return a fit that is imported when it is called, as reading the settings needs only names."""
    return lambda training, folds: resolve_name(f"ssi.prediction.{place}")(training, folds)


LINEAR, DEFAULT = "linear", "flexible"

# Of two with the same cross-validated error, the earlier is published.
FORMS = {
    LINEAR: Form(_at("linear.fitting:fit_linear_form"), takes_imputer=True),
    DEFAULT: Form(_at("flexible.fitting:fit_flexible_form"), takes_imputer=False),
}


def choose_form(name: str | None, has_imputer: bool) -> Form:
    """Return the named form. Without a name, an imputer is followed by the linear one."""
    name = name or (LINEAR if has_imputer else DEFAULT)
    if name not in FORMS:
        raise ValueError(f"form must be one of {', '.join(FORMS)}, but is {name!r}.")
    if FORMS[name].takes_imputer != has_imputer:
        raise ValueError(f"The {name} form takes {'no' if has_imputer else 'an'} imputer.")
    return FORMS[name]
