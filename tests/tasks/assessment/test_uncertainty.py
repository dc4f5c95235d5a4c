import numpy as np
import pytest
from scipy import stats

from tasks.modelling.assessment import uncertainty

SHIFT = 1.0
TRUE_AUC, TRUE_KS = stats.norm.cdf(SHIFT / 2**0.5), 2 * stats.norm.cdf(SHIFT / 2) - 1


def measured(name, rng, copies):
    """An estimate from 150 independent records, each there `copies` times, and the truth."""
    events = np.repeat(rng.random(150) < 0.3, copies)
    noise, other = np.repeat(rng.normal(size=(2, 150)), copies, axis=1)
    scores, groups = noise + SHIFT * events, np.repeat(np.arange(150), copies)
    match name:
        case "auc":
            return uncertainty.auc(events[:, None], scores[:, None], groups), TRUE_AUC
        case "ks":
            return uncertainty.ks(events, scores, groups), TRUE_KS
        case "share":
            return uncertainty.share(events, groups), 0.3
        case "mean_loss":
            return uncertainty.mean_loss(np.mean(noise**2), noise**2, groups), 1
        case "median":
            return uncertainty.median(np.median(noise), noise, groups), 0
    return uncertainty.saving(noise**2, (noise + other) ** 2, groups), 0.5


@pytest.mark.parametrize("name", ["auc", "ks", "share", "mean_loss", "median", "saving"])
def test_intervals_hold_the_truth_even_when_each_record_is_there_four_times(name):
    rng = np.random.default_rng(0)
    draws = [measured(name, rng, copies=4) for _ in range(200)]
    assert np.mean([found.low <= truth <= found.high for found, truth in draws]) >= 0.89
    spread = np.std([found.value for found, _ in draws])
    assert np.mean([found.std_error for found, _ in draws]) == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("events", [0, 3, 40])
def test_a_share_of_independent_records_has_wilsons_interval(events):
    found = uncertainty.share(np.arange(40) < events, np.arange(40))
    wilson = stats.binomtest(events, 40).proportion_ci(method="wilson")
    assert (found.low, found.high) == pytest.approx(tuple(wilson), abs=0.003)


@pytest.mark.parametrize(("count", "is_clear"), [(2, False), (20, True)])
def test_a_perfect_ranking_is_sure_only_with_enough_events(count, is_clear):
    events, groups = np.arange(60) < count, np.arange(60)
    auc = uncertainty.auc(events[:, None], 1.0 * events[:, None], groups)
    ks = uncertainty.ks(events, 1.0 * events, groups)
    assert (auc.value, ks.value) == (1, 1)
    assert (auc.low > 0.5, ks.low > 0) == (is_clear, is_clear)
    assert max(auc.low, ks.low) < 0.9
