"""Scores as Markdown tables, each followed by the figures that sum it up."""

from collections.abc import Collection

import numpy as np
import pandas as pd


def errors(scores: pd.DataFrame, measure: str, peers: Collection[str]) -> str:
    """Mean errors over the seeds, and each of our methods over the best peer of its row."""
    table = _by_method(scores, measure)
    ours, best = _ours_and_best(table, peers)
    ratios = ours.div(best, axis=0).dropna(axis=1)
    lines = [
        f"- {name} over the best peer: geometric mean {np.exp(np.log(ratio).mean()):.3f}, "
        f"worst {ratio.max():.3f} ({', '.join(ratio.idxmax())})"
        for name, ratio in ratios.items()
    ]
    return "\n".join([markdown(table.join(ratios.add_suffix(" / best")), 3), "", *lines])


def shares_wrong(scores: pd.DataFrame, peers: Collection[str]) -> str:
    """Per cent of hidden category cells filled with the wrong level."""
    table = 100 * _by_method(scores, "share_wrong").dropna()
    if table.empty:
        return "No category was hidden."
    ours, best = _ours_and_best(table, peers)
    lines = [
        f"- {name} minus the best peer: at worst {excess.max():+.1f} points"
        for name, excess in ours.sub(best, axis=0).dropna(axis=1).items()
    ]
    return "\n".join([markdown(table, 1), "", *lines])


def means(scores: pd.DataFrame, measure: str) -> str:
    """Means over the seeds, and each method's mean over the rows."""
    table = _by_method(scores, measure)
    lines = [f"- {name}: {mean:.3f} on average" for name, mean in table.mean().items()]
    return "\n".join([markdown(table, 3), "", *lines])


def _by_method(scores: pd.DataFrame, measure: str) -> pd.DataFrame:
    scores = scores.astype({measure: float})
    return scores.pivot_table(measure, ["set", "gaps"], "method", sort=False)


def _ours_and_best(table: pd.DataFrame, peers: Collection[str]) -> tuple[pd.DataFrame, pd.Series]:
    is_peer = table.columns.isin(list(peers))
    return table.loc[:, ~is_peer], table.loc[:, is_peer].min(axis=1)


def markdown(table: pd.DataFrame, decimals: int) -> str:
    cells = table.map(lambda value: "" if np.isnan(value) else f"{value:.{decimals}f}")
    cells = cells.reset_index()
    rows = [list(cells.columns), ["---"] * cells.shape[1], *cells.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
