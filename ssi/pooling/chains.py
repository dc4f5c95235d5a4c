"""Draws that are compatible with the user's model, after Bartlett and others (2015).

In each sweep, every gap gets proposals from a regression of its column on the other covariates.
One of them, or its present value, is chosen by the model's likelihood of the row's outcome. The
parameters of both models are drawn anew each time. Each of the `m` tables is the end of one chain.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ssi.numerics.progress import tracked
from ssi.numerics.threads import spans
from ssi.pooling.cells import Cells
from ssi.pooling.covariates import RandomEffects, Refit, Refits, Sample, pick
from ssi.pooling.families import Family, Likelihood
from ssi.pooling.formula import Terms
from ssi.pooling.model import Fit, Model
from ssi.pooling.survey import SurveyDesign

_FEWEST_SWEEPS, _MORE_SWEEPS, _MOST_SWEEPS = 10, 5, 60
_START_LEFT = 0.1  # how much of a chain's start may remain at its end
# formulaic takes milliseconds a call, so small chains share their calls.
_BATCH_CELLS = 1_000_000


@dataclass
class Chain:
    """One chain's state: the values `drawn` for the gaps, the outcome, and each sweep's fit."""

    drawn: np.ndarray
    y: np.ndarray
    fits: list[Fit] = field(default_factory=list)
    outcome: Refit = field(default_factory=Refit)
    slopes: defaultdict[int, RandomEffects] = field(
        default_factory=lambda: defaultdict(RandomEffects)
    )
    covariates: defaultdict[int, Refits] = field(default_factory=lambda: _by_column())


@dataclass
class _State:
    """A chain in mid-sweep, with a slope per matrix column and an auxiliary one per feature."""

    chain: Chain
    values: np.ndarray
    features: np.ndarray
    eta: np.ndarray = field(init=False)
    slopes: np.ndarray = field(init=False)
    auxiliary_slopes: np.ndarray = field(init=False)
    likelihood: Likelihood = field(init=False)


class Chains:
    """`m` chains. `labelled` flags the rows with an outcome, and the others' is drawn.

    A column that the formula does not name is auxiliary. The draws' model of the outcome has it
    as a further term, since it may tell something that the formula's columns do not.
    """

    def __init__(
        self,
        cells: Cells,
        terms: Terms,
        family: Family,
        design: SurveyDesign,
        labelled: np.ndarray,
        m: int,
        rng: np.random.Generator,
    ) -> None:
        self._cells, self._labelled, self._rng = cells, labelled, rng
        self._weights, self._groups = design.weights, _groups(design, family.y, labelled)
        parts = [np.ones((len(labelled), 1))]
        parts += [
            one.features(c) for one, c in zip(cells.covariates, cells.reference.T, strict=True)
        ]
        self._features = np.hstack(parts)
        self._column = np.repeat(np.arange(len(parts)) - 1, [part.shape[1] for part in parts])
        self._named = {name for names in terms.reads for name in names}
        self._is_auxiliary = np.isin(
            self._column, [j for j, name in enumerate(cells.names) if name not in self._named]
        )
        counts = cells.gaps.sum(axis=0)
        self._order = [j for j in counts.argsort(kind="stable") if counts[j]]
        self.has_gaps = bool(self._order) or not labelled.all()
        self.chains = [self._start(family) for _ in range(m if self.has_gaps else 1)]
        matrix = terms.matrix(cells.frame(self.values_of(self.chains[0])))
        self.model = Model(terms, matrix, family, design)
        if not self.has_gaps:
            self.chains[0].fits.append(self.model.fit(matrix))

    @property
    def traces(self) -> np.ndarray:
        """The estimates (sweeps + 1, m, columns), from the start on."""
        return np.array([[fit.estimates for fit in chain.fits] for chain in self.chains]).swapaxes(
            0, 1
        )

    def values_of(self, chain: Chain) -> np.ndarray:
        values = self._cells.values.copy()
        values[self._cells.gaps] = chain.drawn
        return values

    def run(self) -> None:
        """Sweep until the chains have settled, or for as long as is allowed."""
        size = max(_BATCH_CELLS // (len(self._labelled) * len(self._column)), 1)
        sweeps = _FEWEST_SWEEPS
        while self.has_gaps and (done := max(len(self.chains[0].fits) - 1, 0)) < _MOST_SWEEPS:
            label = f"Drawing sweeps {done + 1} to {done + sweeps}"
            for span in tracked(spans(len(self.chains), size), label):
                self._advance(self.chains[span], sweeps)
            if not self.unsettled().any():
                break
            sweeps = _MORE_SWEEPS

    def diverging(self) -> np.ndarray:
        """Flag the terms that have no finite estimate in the last fit of any chain."""
        return np.any([chain.fits[-1].diverging for chain in self.chains], axis=0)

    def unsettled(self) -> np.ndarray:
        """Flag the terms whose estimates still drift, or may still depend on the start."""
        traces, lasts = self.traces, [chain.fits[-1] for chain in self.chains]
        if len(traces) == 1:
            return np.zeros_like(self.model.kept)
        sweeps, m = len(traces) - 1, len(lasts)
        between = traces[sweeps // 2 :].var(axis=1, ddof=1).mean(axis=0)
        total = between + np.mean([fit.covariance.diagonal() for fit in lasts], axis=0) + 1e-300
        drift = traces[-1] - traces[sweeps // 2]
        least = np.maximum(3.5 * drift.std(axis=0, ddof=1) / np.sqrt(m), 0.3 * np.sqrt(total))
        # A sweep keeps as much of the past as the gaps have of the information (Schafer 1997).
        flags = (abs(drift.mean(axis=0)) > least) | ((between / total) ** sweeps > _START_LEFT)
        return flags & self.model.kept & ~self.diverging()

    def _start(self, family: Family) -> Chain:
        """Draw each column in turn from its donors, with the outcome as a covariate."""
        cells, outcome = self._cells, family.as_covariates(self._weights)
        known = outcome[self._labelled]
        outcome = (outcome - known.mean(axis=0)) / (known.std(axis=0) + 1e-300)
        outcome *= self._labelled[:, None]
        state = _State(Chain(np.empty(0), family.y), cells.reference.copy(), self._features.copy())
        waiting = set(self._order)
        for j in self._order * min(len(self._order), 2):
            waiting.discard(j)
            X = np.hstack([state.features[:, ~np.isin(self._column, [j, *waiting])], outcome])
            covariate, rows = cells.covariates[j], cells.applies[:, j] & cells.is_given[:, j]
            sample = Sample(X, self._weights * rows, self._groups, self._rng)
            proposals, chances = covariate.proposals(
                state.values[:, j], _by_column()[j], sample, fresh=True
            )
            chances = np.where(cells.contradictions(j, proposals), -np.inf, chances)
            self._put(state, j, proposals, pick(chances, self._rng))
        cells.keep_rules(state.values)
        state.chain.drawn = state.values[cells.gaps]
        return state.chain

    def _advance(self, chains: list[Chain], sweeps: int) -> None:
        states = [_State(chain, self.values_of(chain), self._features.copy()) for chain in chains]
        self._refit(states, is_recorded=not chains[0].fits)
        for _ in range(sweeps):
            for j in self._order:
                self._redraw(states, j)
            for state in states:
                self._cells.keep_rules(state.values)
            self._refit(states, is_recorded=True)
        for state in states:
            state.chain.drawn = state.values[self._cells.gaps]

    def _refit(self, states: list[_State], is_recorded: bool) -> None:
        """Draw the outcome's model for the next sweep, and fit the user's."""
        model, stacked = self.model, np.concatenate([state.values for state in states])
        matrices = np.split(model.terms.matrix(self._cells.frame(stacked)), len(states))
        for state, matrix in zip(states, matrices, strict=True):
            for j in self._order:
                self._update_features(state, j)
            chain, (X, offset, weights) = state.chain, model.inputs(matrix)
            X = np.hstack([X, state.features[:, self._is_auxiliary]])
            sample = Sample(X, weights * self._labelled, self._groups, self._rng)
            state.eta, weights = (
                chain.outcome.draw(model.family, sample, offset),
                sample.bootstrapped(),
            )
            state.likelihood = model.family.likelihood(state.eta, weights)
            assert chain.outcome.coefficients is not None
            own, auxiliary = np.split(chain.outcome.coefficients, [model.basis.shape[1]])
            state.slopes = model.basis @ own + model.terms.offsets
            state.auxiliary_slopes = np.zeros(len(self._column))
            state.auxiliary_slopes[self._is_auxiliary] = auxiliary
            if is_recorded:
                if not self._labelled.all():
                    eta = self._with_random_slopes(state, sample)
                    drawn = model.family.draw(eta, weights, self._rng)
                    chain.y = np.where(self._labelled, chain.y, drawn)
                start = chain.fits[-1].start if chain.fits else None
                chain.fits.append(model.with_outcome(chain.y).fit(matrix, start))

    def _with_random_slopes(self, state: _State, sample: Sample) -> np.ndarray:
        """Return the linear predictor in which each group has its own coefficient of each term.

        Outcomes drawn without those would make the groups agree, and the standard errors too small.
        """
        eta, slopes = state.eta, state.chain.slopes
        if sample.groups is not None:
            terms = list(enumerate(sample.X[:, : self.model.basis.shape[1]].T))
            eta = eta + sum(slopes[k].by_row(sample) * term for k, term in terms)
            for k, term in terms:
                eta = slopes[k].draw(self.model.family, eta, sample, term)
        return eta

    def _redraw(self, states: list[_State], j: int) -> None:
        cells, covariate, others = self._cells, self._cells.covariates[j], self._column != j
        gaps, weights, offers = covariate.gaps, self._weights * cells.applies[:, j], []
        for state in states:
            sample = Sample(state.features[:, others], weights, self._groups, self._rng)
            offers.append(
                covariate.proposals(state.values[:, j], state.chain.covariates[j], sample)
            )
        parts = self._parts_of_eta(states, j, np.concatenate([offer[0] for offer in offers]))
        for state, (proposals, chances), part in zip(states, offers, parts, strict=True):
            if state.auxiliary_slopes[~others].any():
                features = covariate.features(proposals.ravel())
                part += (features @ state.auxiliary_slopes[~others]).reshape(part.shape)
            rows, present = np.arange(len(gaps)), (proposals == state.values[gaps, j, None])
            before = np.nan_to_num(part[rows, present.argmax(axis=1)], posinf=0, neginf=0)
            is_sound = np.isfinite(part) & ~cells.contradictions(j, proposals)
            etas = (state.eta[gaps] - before)[:, None] + np.where(is_sound, part, before[:, None])
            chances = chances + self._labelled[gaps, None] * state.likelihood(gaps, etas)
            chosen = pick(np.where(is_sound, chances, -np.inf), self._rng)
            state.eta[gaps] = etas[rows, chosen]
            self._put(state, j, proposals, chosen)

    @np.errstate(invalid="ignore")
    def _parts_of_eta(
        self, states: list[_State], j: int, proposals: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Return, for each state's proposals, the sum of the formula's terms that they change."""
        cells, gaps = self._cells, self._cells.covariates[j].gaps
        affected, (count, k) = cells.affected_by(cells.names[j]), proposals.shape
        parts, slopes = np.zeros((count, k)), np.array([state.slopes for state in states])
        if affected & self._named:
            rows = np.concatenate([state.values[gaps] for state in states])
            for span in spans(count, max(_BATCH_CELLS // (k * len(cells.names)), 1)):
                tried = rows[span].T.repeat(k, axis=1).T
                tried[:, j] = proposals[span].ravel()
                matrix, columns = self.model.terms.part(cells.frame(tried), affected)
                own = slopes[:, columns][np.arange(count)[span] // len(gaps)]
                parts[span] = np.einsum("rkc,rc->rk", matrix.reshape(-1, k, len(columns)), own)
        return iter(np.split(parts, len(states)))

    def _put(self, state: _State, j: int, proposals: np.ndarray, chosen: np.ndarray) -> None:
        state.values[self._cells.covariates[j].gaps, j] = proposals[np.arange(len(chosen)), chosen]
        self._update_features(state, j)

    def _update_features(self, state: _State, j: int) -> None:
        covariate = self._cells.covariates[j]
        own = slice(*self._column.searchsorted([j, j + 1]))
        state.features[covariate.gaps, own] = covariate.features(state.values[covariate.gaps, j])


def _by_column() -> defaultdict[int, Refits]:
    return defaultdict(lambda: defaultdict(Refit))


def _groups(design: SurveyDesign, y: np.ndarray, labelled: np.ndarray) -> np.ndarray | None:
    """Return the groups that get random intercepts. Those that the outcome defines get none."""
    if design.groups is None:
        return None
    groups = np.unique(design.groups, return_inverse=True)[1]
    example = np.zeros(groups.max() + 1)
    example[groups[labelled]] = y[labelled]
    return groups if (example[groups] != y)[labelled].any() else None
