"""Choose τ, and between the published and the adaptive method."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ssi import AdaptiveSSIImputer, SSIImputer
from ssi.base import BaseImputer
from ssi.evaluation.trials import hidden_block_trial
from ssi.long_form import long_table


@dataclass(frozen=True)
class Choice:
    imputer: BaseImputer  # unfitted, with τ fixed
    method: str
    # Of the published method, also when it was tried and lost:
    tau: float | None = None
    selector: str | None = None
    tau_curve: pd.Series | None = None
    tau_at_edge: bool = False
    trials: dict[str, float] = field(default_factory=dict)
    draws: int = 0
    sampler: AdaptiveSSIImputer | None = None  # unfitted; only the adaptive method can draw

    def draw(
        self, fitted: BaseImputer, table: pd.DataFrame, y: pd.Series | None, key: Any = None
    ) -> pd.DataFrame | None:
        """The draws as a `long_table`, or None if none were asked for.

        `fitted` is the chosen imputer, after its fit to the covariates of `table` and to `y`.
        """
        if not self.draws:
            return None
        if not isinstance(fitted, AdaptiveSSIImputer):
            fitted = clone(self.sampler).fit(table[fitted.schema_.names], y, key)
        return long_table(fitted, table, y, self.draws, key)


def choose_imputer(
    X: pd.DataFrame,
    y: pd.Series | None = None,
    *,
    method: str = "auto",
    tau: float | str | None = None,
    random_state: int = 0,
    rules: bool | None = None,
    draws: int = 0,
    **settings: Any,
) -> Choice:
    """`method` is ssi, adaptive or auto. `settings` are further parameters of `SSIImputer`.

    `rules` are on by default, also for the published method when "auto" picks it. Only "ssi",
    which asks for the paper's numbers, has them off.
    """
    adaptive = AdaptiveSSIImputer(random_state=random_state, rules=rules is not False)
    adaptive.set_params(
        **{name: settings[name] for name in settings.keys() & adaptive.get_params()}
    )
    if method == "adaptive":
        return Choice(adaptive, method, draws=draws, sampler=adaptive)

    if tau is None:
        # In a contest on hidden blocks, the published method gets the τ that does best there.
        tau = "holdout" if method == "auto" else "interchangeable"
    rules = method == "auto" if rules is None else rules
    published = SSIImputer(tau=tau, random_state=random_state, rules=rules, **settings)
    found: dict[str, Any] = {"tau": tau}
    if isinstance(tau, str):
        fitted = clone(published).fit(X, y)
        published.set_params(tau=float(fitted.tau_), sweeps=fitted.sweeps_)
        found = {
            "tau": published.tau,
            "selector": tau,
            "tau_curve": fitted.tau_curve_,
            "tau_at_edge": bool(fitted.tau_at_edge_),
        }
    if method == "ssi":
        return Choice(published, method, draws=draws, sampler=adaptive, **found)

    candidates = {"adaptive": adaptive, "ssi": published}
    trial = hidden_block_trial(X, y, "choice", random_state)
    errors = {name: trial.score(imputer) for name, imputer in candidates.items()}
    trials = {
        name: figure
        for name, error in errors.items()
        if (figure := error.share_wrong if error.overall is None else error.overall) is not None
    }
    best = min(candidates, key=lambda name: trials.get(name, np.inf))
    return Choice(candidates[best], best, trials=trials, draws=draws, sampler=adaptive, **found)
