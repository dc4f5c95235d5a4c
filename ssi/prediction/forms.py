"""The list of predictors. The estimators, `prediction.model` and the daily contest all read it.

To add one, write a `FittedModel` and the function that fits it, and give it a line here.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ssi.prediction.flexible.fitting import fit_flexible_form
from ssi.prediction.folds import Fold
from ssi.prediction.linear.fitting import fit_linear_form
from ssi.prediction.training import FittedForm, Training


@dataclass(frozen=True)
class Form:
    fit: Callable[[Training, list[Fold]], FittedForm]
    takes_imputer: bool  # otherwise it handles the gaps itself


LINEAR, DEFAULT = "linear", "flexible"

# Of two with the same cross-validated error, the earlier is published.
FORMS = {
    LINEAR: Form(fit_linear_form, takes_imputer=True),
    DEFAULT: Form(fit_flexible_form, takes_imputer=False),
}


def choose_form(name: str | None, has_imputer: bool) -> Form:
    """Return the named form. Without a name, an imputer is followed by the linear one."""
    name = name or (LINEAR if has_imputer else DEFAULT)
    if name not in FORMS:
        raise ValueError(f"form must be one of {', '.join(FORMS)}, but is {name!r}.")
    if FORMS[name].takes_imputer != has_imputer:
        raise ValueError(f"The {name} form takes {'no' if has_imputer else 'an'} imputer.")
    return FORMS[name]
