import numpy as np
import pytest
from scipy import stats

from tasks.modelling.assessment import uncertainty
from tasks.modelling.sampling import Sampling

SHIFT = 1.0
TRUE_AUC, TRUE_KS = stats.norm.cdf(SHIFT / 2**0.5), 2 * stats.norm.cdf(SHIFT / 2) - 1


def measured(name, rng, copies, thinned):
    """An estimate from independent records, each there `copies` times, and the truth.

    Of the records with no event and a low score, one in `thinned` is kept, with that weight.
    """
    count = 150 if thinned == 1 else 400
    events, (noise, other) = rng.random(count) < 0.3, rng.normal(size=(2, count))
    weights = np.where(~events & (noise < 0.5), thinned, 1.0)
    rows = np.flatnonzero(rng.random(count) < 1 / weights).repeat(copies)
    events, noise, other = events[rows], noise[rows], other[rows]
    scores, groups = noise + SHIFT * events, Sampling(rows, weights[rows])
    match name:
        case "auc":
            return uncertainty.auc(events[:, None], scores[:, None], groups), TRUE_AUC
        case "ks":
            return uncertainty.ks(events, scores, groups), TRUE_KS
        case "share":
            return uncertainty.share(events, groups), 0.3
        case "mean_loss":
            return uncertainty.mean_loss(noise**2, groups), 1
        case "median":
            return uncertainty.median(noise, groups), 0
    return uncertainty.saving(noise**2, (noise + other) ** 2, groups), 0.5


@pytest.mark.parametrize("name", ["auc", "ks", "share", "mean_loss", "median", "saving"])
@pytest.mark.parametrize(("copies", "thinned"), [(4, 1), (1, 4)])
def test_intervals_hold_the_truth_with_repeated_or_weighted_records(name, copies, thinned):
    rng = np.random.default_rng(0)
    draws = [measured(name, rng, copies, thinned) for _ in range(200)]
    assert np.mean([found.low <= truth <= found.high for found, truth in draws]) >= 0.89
    spread = np.std([found.value for found, _ in draws])
    assert np.mean([found.std_error for found, _ in draws]) == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("events", [0, 3, 40])
def test_a_share_of_independent_records_has_wilsons_interval(events):
    found = uncertainty.share(np.arange(40) < events, Sampling.of(np.arange(40)))
    wilson = stats.binomtest(events, 40).proportion_ci(method="wilson")
    assert (found.low, found.high) == pytest.approx(tuple(wilson), abs=0.003)


@pytest.mark.parametrize(("count", "is_clear"), [(2, False), (20, True)])
def test_a_perfect_ranking_is_sure_only_with_enough_events(count, is_clear):
    events, groups = np.arange(60) < count, Sampling.of(np.arange(60))
    auc = uncertainty.auc(events[:, None], 1.0 * events[:, None], groups)
    ks = uncertainty.ks(events, 1.0 * events, groups)
    assert (auc.value, ks.value) == (1, 1)
    assert (auc.low > 0.5, ks.low > 0) == (is_clear, is_clear)
    assert max(auc.low, ks.low) < 0.9
