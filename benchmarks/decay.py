"""How often the test for decay catches a change, and how often it speaks when there is none.

python -m benchmarks.decay [--models 100] [--fitted-on 2000 10000]

Each model is the default classifier, fitted and tested as a day does it, on simulated loans of
which 15% default. Then 100 loans mature on each day, and the test runs on each day.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from ssi import SSIClassifier
from tasks.live.decay import decay
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.sampling import Sampling

OUTCOME = Outcome(("no", "yes"), "yes")
RATE, A_DAY, WITHIN, SOUND_DAYS = 0.15, 100, 3_000, 100
SLOPES = np.array([0.7, -0.5, 0.4, 0.3, -0.3, 0.2])


@dataclass(frozen=True)
class World:
    strength: float = 1.0  # of all the slopes
    rate: float = RATE

    def chances(self, X: np.ndarray) -> np.ndarray:
        odds = self.strength * (X @ SLOPES)
        return expit(odds + brentq(lambda shift: expit(odds + shift).mean() - self.rate, -9, 9))


def loans(n: int, rng: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the true covariates, and a copy in which four in ten records lack a source."""
    X = rng.normal(size=(n, len(SLOPES))) + 0.3 * rng.normal(size=(n, 1))
    seen = pd.DataFrame(X, copy=True).add_prefix("x")
    seen.iloc[rng.random(n) < 0.4, 3:] = np.nan
    return X, seen


def outcomes(chances: np.ndarray, rng: np.random.Generator) -> pd.Series:
    return pd.Series(np.where(rng.random(len(chances)) < chances, "yes", "no"))


def scored(probabilities: np.ndarray, y: pd.Series) -> Scored:
    predicted = pd.DataFrame(probabilities, y.index, ["probability_no", "probability_yes"])
    return Scored(y, y, predicted, Sampling.of(np.arange(len(y))))


def expected_auc(scores: np.ndarray, chances: np.ndarray) -> float:
    events, weights = np.repeat([1, 0], len(scores)), np.concatenate([chances, 1 - chances])
    return roc_auc_score(events, np.tile(scores, 2), sample_weight=weights)


def findings(live: Scored, held_out: Scored, days: range) -> Iterator[bool]:
    for day in days:
        matured = np.arange(len(live)) < day * A_DAY
        order = pd.Series(np.flatnonzero(matured) // A_DAY)
        yield bool(decay(OUTCOME, live.take(matured), held_out, order))


def one_model(fitted_on: int, seed: int) -> dict[str, object]:
    rng = np.random.default_rng([fitted_on, seed])
    X, seen = loans(fitted_on, rng)
    y, is_held = outcomes(World().chances(X), rng), rng.random(fitted_on) < 0.3
    tested = SSIClassifier(random_state=0).fit(seen[~is_held], y[~is_held])
    held_out = scored(tested.predict_proba(seen[is_held]), y[is_held])
    X, later = loans(SOUND_DAYS * A_DAY + WITHIN, rng)
    scores = SSIClassifier(random_state=0).fit(seen, y).predict_proba(later)

    def auc(strength: float) -> float:
        return expected_auc(scores[:, 1], World(strength).chances(X))

    target = auc(1) - 0.05
    changes = {
        "AUC falls by 0.05": World(brentq(lambda one: auc(one) - target, 0.1, 1, xtol=1e-3)),
        "rate rises by a quarter": World(rate=1.25 * RATE),
        "rate falls by a quarter": World(rate=0.75 * RATE),
    }
    sound = outcomes(World().chances(X), rng)
    spoken = list(findings(scored(scores, sound), held_out, range(1, SOUND_DAYS + 1)))
    figures = {"sound days with the finding": np.mean(spoken), "sound models alerted": any(spoken)}
    for name, world in changes.items():
        changed = outcomes(world.chances(X), rng)
        for when, start in (("at once", 0), ("after 100 sound days", SOUND_DAYS)):
            y = sound.mask(sound.index >= start * A_DAY, changed)
            days = range(start + WITHIN // A_DAY, start, -1)
            figures[f"caught: {name}, {when}"] = any(findings(scored(scores, y), held_out, days))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--fitted-on", type=int, nargs="+", default=[2_000, 10_000])
    arguments = parser.parse_args()
    for fitted_on in arguments.fitted_on:
        models = pd.DataFrame([one_model(fitted_on, seed) for seed in range(arguments.models)])
        print(f"Fitted on {fitted_on:,} records, {arguments.models} models")
        print(models.astype(float).mean().map("{:.1%}".format).to_string(), flush=True)


if __name__ == "__main__":
    main()
