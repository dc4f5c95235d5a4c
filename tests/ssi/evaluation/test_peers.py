import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.impute import KNNImputer

from ssi.evaluation import peers as module
from ssi.evaluation.peers import KNNPeer, MeanPeer, peers

LEARNERS = {name: peer for name, peer in peers().items() if name != "mean"}
each_learner = pytest.mark.parametrize("peer", LEARNERS.values(), ids=LEARNERS)


@pytest.fixture(autouse=True)
def few_forest_rounds(monkeypatch):
    monkeypatch.setattr(module, "_MAX_FOREST_ROUNDS", 2)


@pytest.fixture
def truth():
    rng = np.random.default_rng(0)
    a = rng.normal(size=300)
    grade = pd.Categorical(np.array(["b", "c", "a"])[np.digitize(a, [-0.2, 0.2])])
    return pd.DataFrame({"a": a, "b": 1e4 * (a + rng.normal(0, 0.1, 300)), "grade": grade})


def without(table, columns, rows=100):
    return table.assign(**{name: table[name].mask(table.index < rows) for name in columns})


@each_learner
def test_peer_recovers_numbers_and_categories_of_fitted_and_new_rows(peer, truth):
    gappy, peer = without(truth, ["b", "grade"]), clone(peer)
    fitted = peer.fit_transform(gappy[50:])
    pd.testing.assert_frame_equal(fitted[50:], truth[100:])
    filled = pd.concat([peer.transform(gappy[:50]), fitted[:50]])
    assert np.mean((filled["b"] - truth["b"][:100]) ** 2) < 0.5 * truth["b"].var()
    assert (filled["grade"] == truth["grade"][:100]).mean() > 0.65


@each_learner
def test_peer_uses_the_response_and_still_fills_new_rows(peer, truth):
    gappy, peer = without(truth[["b"]], ["b"]), clone(peer)
    filled = peer.fit_transform(gappy, truth["a"])
    assert np.mean((filled["b"] - truth["b"])[:100] ** 2) < 0.2 * truth["b"].var()
    assert peer.transform(gappy[:5]).notna().all(axis=None)


@each_learner
def test_peer_fills_a_column_that_was_whole_in_the_fit(peer, truth):
    filled = clone(peer).fit(truth[100:]).transform(without(truth, ["b"])[:100])
    assert np.mean((filled["b"] - truth["b"][:100]) ** 2) < 0.2 * truth["b"].var()


def test_knn_is_scikit_learns_on_standardised_numbers(truth):
    gappy = without(truth[["a", "b"]].assign(c=np.sin(np.arange(300)) * 1e6), ["b"])
    centre, scale = gappy.mean(), gappy.std(ddof=0)
    expected = KNNImputer().set_output(transform="pandas").fit_transform((gappy - centre) / scale)
    pd.testing.assert_frame_equal(KNNPeer(5).fit_transform(gappy), expected * scale + centre)


def test_mean_fills_the_mean_and_the_commonest_level():
    X = pd.DataFrame({"a": [1, 2, 6, None], "b": ["u", "v", "v", None]})
    assert MeanPeer().fit_transform(X).iloc[3].tolist() == [pytest.approx(3), "v"]
