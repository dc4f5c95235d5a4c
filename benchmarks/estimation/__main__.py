"""Measure `ssi.pooled` against the truth, the complete cases and R's mice, and print Markdown."""

import argparse
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.outside import RMicePeer, mice_draws
from benchmarks.accuracy.summary import markdown
from benchmarks.estimation.scenarios import SCENARIOS, Scenario
from ssi import pooled_logit
from ssi.pooling.analysis import Analysis
from ssi.pooling.cells import Known
from ssi.pooling.combination import COLUMNS, pool

M = 20

_MICE_SECONDS = """
library(mice, warn.conflicts = FALSE)
given <- commandArgs(trailingOnly = TRUE)
gaps <- read.csv(given[1], stringsAsFactors = TRUE)
seconds <- function(work) median(replicate(4, sum(system.time(work())[1:2]))[-1])
draw <- function() mice(gaps, m = 20, printFlag = FALSE)
analyse <- function() summary(pool(with(draw(), lm(as.formula(given[2])))))
cat(seconds(draw), seconds(analyse))
"""


def analysed(scenario: Scenario, table: pd.DataFrame, seed: int = 0) -> Analysis:
    options, known = scenario.options, Known(dict.fromkeys(table, "unknown"))
    design = options.get("weights"), options.get("clusters"), options.get("strata")
    return Analysis(scenario.formula, table, options.get("family"), *design, (), M, seed, known)


def _by_mice(scenario: Scenario, table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """mice's defaults on all columns, and then the same model on each table."""
    labels = [name for name in table if table[name].dtype.kind == "O" or table[name].nunique() == 2]
    draws = mice_draws(table.astype(dict.fromkeys(labels, "category")), M, seed).astype(
        table.dtypes
    )
    rows = np.arange(len(draws)) // len(table)
    fits = [analysed(scenario, draw).estimates for _, draw in draws.groupby(rows)]
    figures = np.array(fits)
    pooled = pool(figures[:, :, 0], figures[:, :, 1] ** 2, fits[0]["df"].iloc[0])
    return pd.DataFrame(pooled, fits[0].index, COLUMNS)


def measure(scenario: Scenario, runs: int, mice_runs: int) -> dict[str, float]:
    """The first figures are of the scenario's own terms, and the others of all with a truth."""
    tables = [scenario.table(seed) for seed in range(runs)]
    truth, ours, complete, warned = pd.Series(scenario.truth), [], [], []
    for seed, table in enumerate(tables):
        analysis = analysed(scenario, table, seed)
        ours.append(analysis.estimates)
        complete.append(analysis.complete_cases)
        warned.append(any("Use an m of" not in text for text in analysis.warnings))

    def judged(results: list[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        estimate, low, high = (
            pd.DataFrame([result[figure][truth.index] for result in results], range(len(results)))
            for figure in ("estimate", "low", "high")
        )
        return estimate / truth, (low <= truth) & (truth <= high), high - low

    (ratios, covered, widths), (cc_ratios, cc_covered, cc_widths) = judged(ours), judged(complete)
    own = truth.index[: scenario.own_terms]
    figures = {
        "mean over truth": ratios[own].mean(axis=None),
        "±": ratios[own].mean(axis=1).sem(),
        "covers": covered[own].mean(axis=None),
        "all terms: lowest mean": ratios.mean().min(),
        "highest mean": ratios.mean().max(),
        "lowest coverage": covered.mean().min(),
        "highest coverage": covered.mean().max(),
        "width over complete cases": widths[own].mean(axis=None) / cc_widths[own].mean(axis=None),
        "widest term": (widths.mean() / cc_widths.mean()).max(),
        "complete cases: mean": cc_ratios[own].mean(axis=None),
        "they cover": cc_covered[own].mean(axis=None),
        "warned": np.mean(warned),
    }
    peers = {}
    if mice_runs:
        peers["mice"] = [_by_mice(scenario, t, seed) for seed, t in enumerate(tables[:mice_runs])]
    if scenario.options.get("family") == "logistic":
        peers["pooled_logit"] = [pooled_logit(t.drop(columns="y"), t["y"], M, 0) for t in tables]
    for name, results in peers.items():
        ratios, covered, _ = judged(results)
        figures |= {
            name: ratios[own].mean(axis=None),
            f"{name} covers": covered[own].mean(axis=None),
        }
    return figures


def costs(sizes: list[int], has_mice: bool) -> None:
    scenario = SCENARIOS["interaction"]
    analysed(scenario, scenario.table(0))
    for rows in sizes:
        tables, start = [scenario.table(seed, rows) for seed in range(3)], time.process_time()
        sweeps = [len(analysed(scenario, table).traces) - 1 for table in tables]
        seconds = (time.process_time() - start) / len(tables)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{rows:,} rows: {seconds:.2f} s of CPU, {sweeps} sweeps, {peak:.2f} GB so far.")
    if has_mice:
        with tempfile.TemporaryDirectory() as folder:
            scenario.table(0).to_csv(path := Path(folder, "gaps.csv"), index=False)
            command = ["Rscript", "-e", _MICE_SECONDS, str(path), scenario.formula]
            drawing, whole = map(float, subprocess.check_output(command).split())
        print(
            f"mice, on {scenario.rows} rows: {drawing:.2f} s to draw, {whole:.2f} s with its fits."
        )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.estimation", description=__doc__)
    parser.add_argument("--scenarios", nargs="*", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--runs", type=int, default=200, help="simulated tables a scenario")
    parser.add_argument("--mice-runs", type=int, default=20, help="of those, how many mice gets")
    parser.add_argument("--sizes", nargs="*", type=int, default=[600, 1000, 10_000, 100_000])
    options, has_mice = parser.parse_args(), RMicePeer.installed()
    if options.sizes:
        costs(options.sizes, has_mice)
    runs = options.runs, options.mice_runs * has_mice
    if results := {name: measure(SCENARIOS[name], *runs) for name in options.scenarios}:
        print(markdown(pd.DataFrame(results), 3))


if __name__ == "__main__":
    main()
