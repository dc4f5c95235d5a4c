"""Scores as Markdown tables, each followed by the figures that the targets are set on."""

from collections.abc import Collection

import numpy as np
import pandas as pd


def errors(scores: pd.DataFrame, peers: Collection[str]) -> str:
    """Mean errors over the seeds, and each of our methods over the best peer of its row."""
    table = _by_method(scores, "error")
    ours, best = _ours_and_best(table, peers)
    ratios = ours.div(best, axis=0).dropna(axis=1)
    lines = [
        f"- {name} over the best peer: geometric mean {np.exp(np.log(ratio).mean()):.3f}, "
        f"worst {ratio.max():.3f} ({', '.join(ratio.idxmax())})"
        for name, ratio in ratios.items()
    ]
    return "\n".join([_markdown(table.join(ratios.add_suffix(" / best")), 3), "", *lines])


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
    return "\n".join([_markdown(table, 1), "", *lines])


def coverage(scores: pd.DataFrame) -> str:
    """Per cent of held-out responses inside their interval, overall and by pattern."""
    scores = scores.dropna(subset="covered")
    keys = ["method", "set", "gaps"]
    overall = scores.groupby(keys, sort=False)["covered"].mean().to_frame("all")
    by_pattern = scores.pivot_table("covered", keys, "pattern").sort_index(axis=1, ascending=False)
    by_pattern = by_pattern[sorted(by_pattern, key=len, reverse=True)]
    return _markdown(100 * overall.join(by_pattern).sort_index(level=0, sort_remaining=False), 1)


def _by_method(scores: pd.DataFrame, measure: str) -> pd.DataFrame:
    scores = scores.astype({measure: float})
    return scores.pivot_table(measure, ["set", "gaps"], "method", sort=False)


def _ours_and_best(table: pd.DataFrame, peers: Collection[str]) -> tuple[pd.DataFrame, pd.Series]:
    is_peer = table.columns.isin(list(peers))
    return table.loc[:, ~is_peer], table.loc[:, is_peer].min(axis=1)


def _markdown(table: pd.DataFrame, decimals: int) -> str:
    cells = table.map(lambda value: "" if np.isnan(value) else f"{value:.{decimals}f}")
    cells = cells.reset_index()
    rows = [list(cells.columns), ["---"] * cells.shape[1], *cells.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
