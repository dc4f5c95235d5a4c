import numpy as np
import pandas as pd
import pytest

from tasks.modelling.assessment.figures import Monitor, Quality
from tasks.modelling.assessment.monitors import levels_to_erase, monitors
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.sampling import Sampling


def monitor_of(cells, groups=None):
    truth = pd.Series(np.arange(len(cells), dtype=float))
    predicted = pd.DataFrame({"prediction": truth + 1, "low": truth - 1, "high": truth + 2})
    groups = np.arange(len(cells)) if groups is None else np.array(groups)
    [monitor] = monitors(
        pd.DataFrame({"m": cells}), Outcome(), Scored(truth, truth, predicted, Sampling.of(groups))
    )
    return {level: quality.rows for level, quality in monitor.levels.items()}, monitor.small_levels


@pytest.mark.parametrize(
    ("counts", "named", "left_out"),
    [
        ({"a": 10, "b": 9}, {"a": 10}, 1),
        ({"a": 10, "b": 9, None: 1}, {"a": 10, "(others)": 10}, 2),
        ({"a": 10, None: 10}, {"a": 10, "(unknown)": 10}, 0),
        ({"a": 3}, {}, 1),
    ],
)
def test_small_levels_are_pooled_or_left_out_and_counted(counts, named, left_out):
    cells = [level for level, count in counts.items() for _ in range(count)]
    assert monitor_of(pd.Categorical(cells)) == (named, left_out)


def test_a_number_that_few_have_is_not_named():
    assert monitor_of([1.0] * 10 + [117.0]) == ({"1": 10}, 1)


def test_many_records_of_one_client_are_still_one_person():
    cells = pd.Categorical(["a"] * 12 + ["b"] * 12)
    assert monitor_of(cells, groups=[0] * 12 + [1, 2] * 6) == ({"b": 12}, 1)


def test_the_rarest_of_many_large_levels_are_pooled_but_not_counted_as_small():
    cells = pd.Categorical(np.repeat(list("abcdefghijklm"), range(22, 9, -1)))
    named, left_out = monitor_of(cells)
    assert (list(named), named["(others)"], left_out) == ([*"abcdefghijk", "(others)"], 21, 0)


@pytest.mark.parametrize(
    ("levels", "remaining", "gone"),
    [
        ({"a": 12, "b": 12, "c": 2, "(others)": 30}, pd.Categorical(["a", "c"]), {"b", "c"}),
        ({"1": 12, "2,500": 12, "3": 12}, pd.array([1, 2500, None], dtype="Int64"), {"3"}),
        ({"up to 5": 12, "over 5": 9}, [4.0, 6.0], {"over 5"}),
    ],
)
def test_erasure_takes_small_levels_and_those_that_nobody_has_left(levels, remaining, gone):
    monitor = Monitor("m", {level: Quality(rows) for level, rows in levels.items()})
    assert levels_to_erase(monitor, pd.Series(remaining)) == gone
