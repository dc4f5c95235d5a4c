"""Warnings for when the data cannot answer what a formula asks."""

import math
from collections.abc import Iterator
from itertools import combinations, compress

import numpy as np
import pandas as pd

from ssi.cells.spelling import counted
from ssi.pooling.cells import Cells
from ssi.pooling.chains import Chains
from ssi.pooling.families import Logistic, Poisson
from ssi.pooling.selection import Selection
from ssi.relations.no_donors import listed

_OVERDISPERSED = 1.5
_FEWEST_DF = 8
_MOST_CODES = 20  # More levels that are numbers are probably amounts.
# A standard error may vary by this share from one seed to the next.
_MONTE_CARLO_SHARE = 0.1


def never_observed(selection: Selection, chains: Chains) -> np.ndarray:
    """Flag the terms that vary only through drawn values."""
    given = np.where(selection.observed & selection.labelled[:, None], selection.reference, np.nan)
    varies = np.fmax.reduce(given) > np.fmin.reduce(given)
    return chains.model.kept & ~varies & ~selection.observed.all(axis=0)


def on_terms(selection: Selection, chains: Chains) -> Iterator[str]:
    model, cells = chains.model, selection.cells

    def terms(flags: np.ndarray) -> str:
        return listed(compress(model.terms.names, flags))

    yield from _on_text_among_numbers(cells)
    # A category of one level has no column.
    idle = [term for term, span in model.terms.spans.items() if not span]
    if idle := [*compress(model.terms.names, model.collinear), *idle]:
        yield (
            f"There is no estimate for {listed(idle)}: such a term is constant, or "
            "follows from the terms before it."
        )
    if (unseen := never_observed(selection, chains)).any():
        yield (
            f"There is no estimate for {terms(unseen)}: such a term never varies in the rows that "
            "have all of its columns and an outcome."
        )
    given = {name: cells.is_given[:, j] for j, name in enumerate(cells.names)}
    named = [name for name in given if any(name in names for names in model.terms.reads)]
    if apart := [(a, b) for a, b in combinations(named, 2) if not (given[a] & given[b]).any()]:
        yield (
            f"No row has both {listed(apart[0])}, so the data cannot separate their effects. "
            "Their estimates rest on an assumption that nothing can check."
        )
    if (separating := chains.diverging()).any():
        done = "There is no estimate for them"
        if isinstance(model.family, Logistic):
            done = "Firth's penalty keeps them finite, and their intervals are rough"
        yield (
            f"The rows with events can be told from the others by {terms(separating)}. Such "
            f"separation makes effects run to infinity. {done}. Merge rare levels, and check "
            "that no column gives the outcome away."
        )
    if (unsettled := chains.unsettled() & ~unseen).any():
        yield (
            f"After {len(chains.traces) - 1} sweeps, the draws had not settled for "
            f"{terms(unsettled)}. The observed cells say little about those estimates."
        )


def _on_text_among_numbers(cells: Cells) -> Iterator[str]:
    """Warn of amounts that count as classes because a few of their cells are text."""
    for column in cells.schema.columns:
        levels = [level for level in column.levels or () if isinstance(level, str)]
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
        if _MOST_CODES < numbers.count() < len(levels) < 2 * numbers.count():
            yield (
                f"{listed([column.name])} counts as {len(levels):,} classes, because it has text "
                f"among its numbers, such as {listed([levels[numbers.isna().argmax()]])}. Turn it "
                "into numbers. 'ssi estimate' reads a bound such as <5 by itself."
            )


def on_errors(chains: Chains, estimates: pd.DataFrame) -> Iterator[str]:
    """Warn where standard errors are too small or too rough."""
    design, m = chains.model.design, len(chains.chains)
    if design.is_declared:
        if design.lone_clusters:
            yield (
                f"In {design.lone_clusters:,} of the strata there is only one cluster, which was "
                "compared with the mean of all. That tends to overstate the standard errors."
            )
        if design.groups is not None and chains.model.complete_df < _FEWEST_DF:
            yield (
                f"The design has only {counted(design.sizes[0], 'cluster')}, so the standard "
                "errors are rough."
            )
    elif chains.model.family.name == Poisson.name:
        dispersion = np.mean([chain.fits[-1].dispersion for chain in chains.chains])
        if dispersion > max(_OVERDISPERSED, 1 + 4 * np.sqrt(2 / len(design.weights))):
            yield (
                f"The counts vary {dispersion:.1f} times as much as Poisson counts do, so the "
                "standard errors are too small. For robust ones, name a column of ids as clusters."
            )
    if m > 1 and estimates["estimate"].notna().any():
        # The share that the gaps have of each variance, and then von Hippel's (2020) rule.
        between = pd.Series(chains.traces[-1].var(axis=0, ddof=1), chains.model.terms.names)
        shares = ((1 + 1 / m) * between / estimates["std_error"] ** 2).dropna()
        needed = 1 + (shares.max() / _MONTE_CARLO_SHARE) ** 2 / 2
        if needed > m:
            yield (
                f"Drawn values cause {shares.max():.0%} of the variance of "
                f"{listed([shares.idxmax()])}. With m = {m}, its standard error varies by over "
                f"{_MONTE_CARLO_SHARE:.0%} from one seed to the next. Use an m of "
                f"{10 * math.ceil(needed / 10) + 10} or more."
            )
