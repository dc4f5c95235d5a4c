import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from ssi.study.design import simulated_cells
from ssi.study.published import TABLE_5, published, published_ranking
from ssi.study.ranking import Ranking
from ssi.study.summary import averaged, cell_means, comparable, split_table


def scores_of(method, values, **cell):
    cell = {"setting": "main", "mechanism": "MAR", "n": 500, "rho": 0.5, "r2": 0.6, **cell}
    return pd.DataFrame({**cell, "method": method, "replication": range(len(values)), "PA": values})


def test_average_weighs_cells_alike_and_adds_their_variances():
    scores = pd.concat([scores_of("rf", [1, 3]), scores_of("rf", [4, 4, 10], rho=0.25)])
    means = cell_means(scores, ["IA", "PA"])
    assert means[["mean", "se", "replications"]].to_numpy().tolist() == [[6, 2, 3], [2, 1, 2]]
    assert averaged(means, ["method"]).loc["rf"].tolist() == pytest.approx([4, 5**0.5 / 2, 2])


def test_average_has_no_standard_error_while_a_cell_has_one_replication():
    scores = pd.concat([scores_of("rf", [1, 3]), scores_of("rf", [4], rho=0.25)])
    assert averaged(cell_means(scores, ["PA"]), ["method"])["se"].isna().all()


def test_methods_are_compared_only_on_sizes_that_they_have_finished():
    cells = simulated_cells("main")
    reached = {"ssi1": cells, "rf": cells[:53], "mi": cells[:26]}
    scores = pd.concat(
        [scores_of(method, [1], **vars(cell)) for method, its in reached.items() for cell in its],
        ignore_index=True,
    )
    parts = [(set(it["method"]), set(it["n"])) for it in comparable(scores, "main")]
    assert parts == [({"ssi1", "rf"}, {500}), ({"ssi1"}, {500, 1000, 2000})]


def test_ranking_uses_only_the_samples_that_every_method_saw():
    scores = pd.concat([scores_of("ssi1", [1, 2, 90]), scores_of("rf", [2, 4])])
    assert list(Ranking.of(scores, "PA").means.items()) == [("ssi1", 1.5), ("rf", 3)]


def test_gap_in_one_cell_is_judged_as_by_a_paired_t_test():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(20):
        first = 10 * rng.normal(size=4)
        second = first + rng.normal(1.5, size=4)
        ranking = Ranking.of(pd.concat([scores_of("ssi1", first), scores_of("rf", second)]), "PA")
        verdicts.append((ranking.differ("ssi1", "rf"), ttest_rel(first, second).pvalue < 0.05))
    assert set(verdicts) == {(True, True), (False, False)}


def test_reduction_is_against_ssi2_on_the_splits_that_both_have():
    table = split_table(pd.concat([scores_of("ssi2", [2, 4, 9]), scores_of("rf", [2, 6])]))
    assert table.loc["rf"].to_dict() == pytest.approx(
        {"mean": 4, "se": 2, "mean_reduction": 0.25, "sd": 2, "sd_reduction": 0.5, "splits": 2}
    )
    assert split_table(scores_of("rf", [2, 6]))["mean_reduction"].isna().all()


def test_quoted_tables_agree_with_each_other():
    """Tables 3 and 4 average the same cells in two ways, and Table 5 derives PR from MEAN."""
    main = published("main").query("method in ['ssi1', 'ssi2', 'rf', 'mi']")
    by_factor = main.pivot_table(["IA", "EA", "PA"], ["method", "mechanism"], "factor")
    assert by_factor.xs("r2", axis=1, level=1).to_numpy() == pytest.approx(
        by_factor.xs("rho", axis=1, level=1).to_numpy(), abs=0.02
    )
    reduction = 1 - TABLE_5.loc["ssi2", "mean"] / TABLE_5["mean"]
    assert reduction.to_numpy() == pytest.approx(TABLE_5["mean_reduction"].to_numpy(), abs=0.006)
    assert list(published_ranking("main", "IA").index[[0, -1]]) == ["sssi1", "mi"]
