"""Choose τ, and between the published and the adaptive method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.base import BaseImputer
from ssi.data.table import Table
from ssi.evaluation.trials import Trial, hidden_block_trial
from ssi.graph.imputer import SSIImputer
from ssi.pooling.long_form import long_table
from ssi.prediction.flexible.trend_imputer import TrendImputer

_FEW_TAUS = (0.1, 0.3, 0.8, 2.0)
_FAR_BEHIND = 1.05  # a ratio of errors that no finer grid of τ would make up
_TRIED_ROWS, _TRIED_COLUMNS, _TRIED_CELLS = 2_000, 80, 30_000


class _Trend(TrendImputer):
    """The linear trend alone. Like the methods it is compared with, it may use the response."""

    def __init__(self, use_response: bool = True) -> None:
        self.use_response = use_response

    def _fit_fill(self, table: Table) -> np.ndarray:
        if table.response is None:
            return super()._fit_fill(table)
        values = np.column_stack([table.values, table.response])
        joined = Table(values, np.append(table.n_levels, table.response_levels))
        return super()._fit_fill(joined)[:, :-1]


@dataclass(frozen=True)
class Choice:
    imputer: BaseImputer  # unfitted, with τ fixed
    method: str
    # These describe the published method, also when it was tried and lost:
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
        """Return the draws as a `long_table`, or None if none were asked for.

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
    gives_up: bool = False,
    **settings: Any,
) -> Choice:
    """Return the unfitted imputer for `method`: "ssi", "adaptive" or "auto".

    "auto" picks whichever of the two has the lower error on hidden blocks. `settings` are further
    parameters of `SSIImputer`. `rules` are on by default, except with "ssi", which asks for the
    paper's numbers.

    With `gives_up`, "auto" compares on a sample of bounded size. It first tries the published
    method, at a few τ, against the adaptive method's linear trend alone. If it is far behind even
    that, the adaptive method is chosen at once, and `trials` has the errors of "trend" and "ssi".
    The contest also ends if it is then behind the whole adaptive method. Only if it is not, is it
    tried at every τ.
    """
    adaptive = AdaptiveSSIImputer(random_state=random_state, rules=rules is not False)
    adaptive.set_params(
        **{name: settings[name] for name in settings.keys() & adaptive.get_params()}
    )
    if method == "adaptive":
        return Choice(adaptive, method, draws=draws, sampler=adaptive)

    if tau is None:
        # "auto" compares on hidden blocks, so the published method gets its best τ for those.
        tau = "holdout" if method == "auto" else "interchangeable"
    rules = method == "auto" if rules is None else rules
    published = SSIImputer(tau=tau, random_state=random_state, rules=rules, **settings)
    chosen = partial(Choice, draws=draws, sampler=adaptive)
    if method == "ssi":
        published, tau_fields = _with_tau(published, X, y)
        return chosen(published, method, **tau_fields)

    tried, response = _sampled(X, y, random_state) if gives_up else (X, y)
    trial = hidden_block_trial(tried, response, "choice", random_state)
    if gives_up and ((tau == "holdout" and published.tau_grid is None) or not isinstance(tau, str)):
        # The trend has no rules, so neither have the others.
        rough = clone(published).set_params(tau_grid=_FEW_TAUS, rules=False)
        rough, tau_fields = _with_tau(rough, tried, response)
        of_ssi = _errors(trial, {"ssi": rough})
        for name, rival, lead in (
            ("trend", _Trend(adaptive.use_response), _FAR_BEHIND),
            ("adaptive", clone(adaptive).set_params(rules=False), 1),
        ):
            trials = _errors(trial, {name: rival}) | of_ssi
            if trials and trials["ssi"] > lead * trials[name]:
                return chosen(adaptive, "adaptive", trials=trials, **tau_fields)
    with_tau, tau_fields = _with_tau(published, tried, response)
    candidates = {"adaptive": adaptive, "ssi": with_tau}
    trials = _errors(trial, candidates)
    best = min(candidates, key=lambda name: trials.get(name, np.inf))
    if best == "ssi" and tried is not X:
        candidates[best], tau_fields = _with_tau(published, X, y)
    return chosen(candidates[best], best, trials=trials, **tau_fields)


def _sampled(
    X: pd.DataFrame, y: pd.Series | None, seed: int
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return the table, or a sample of a long or wide one whose cost does not grow with it."""
    rng, (n, p) = np.random.default_rng(seed), X.shape
    n_rows = min(_TRIED_CELLS // min(p, _TRIED_COLUMNS), _TRIED_ROWS)
    if n <= n_rows and p <= _TRIED_COLUMNS:
        return X, y
    rows = np.sort(rng.permutation(n)[:n_rows])
    columns = np.sort(rng.permutation(np.flatnonzero(X.iloc[rows].notna().any()))[:_TRIED_COLUMNS])
    return (X.iloc[rows, columns], None if y is None else y.iloc[rows]) if len(columns) else (X, y)


def _with_tau(published: SSIImputer, X: pd.DataFrame, y: Any) -> tuple[SSIImputer, dict[str, Any]]:
    """Return a copy whose τ is a number, and the fields of a `Choice` that say how it was found."""
    if not isinstance(published.tau, str):
        return published, {"tau": published.tau}
    fitted = clone(published).fit(X, y)
    tau_fields = {
        "tau": float(fitted.tau_),
        "selector": published.tau,
        "tau_curve": fitted.tau_curve_,
        "tau_at_edge": bool(fitted.tau_at_edge_),
    }
    return clone(published).set_params(tau=tau_fields["tau"], sweeps=fitted.sweeps_), tau_fields


def _errors(trial: Trial, candidates: Mapping[str, BaseImputer]) -> dict[str, float]:
    errors = {name: trial.score(imputer) for name, imputer in candidates.items()}
    return {
        name: figure
        for name, error in errors.items()
        if (figure := error.share_wrong if error.overall is None else error.overall) is not None
    }
