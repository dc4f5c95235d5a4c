"""The share of a day's CPU time that goes to the assessment, the logistic fit and the page.

python -m benchmarks.assessment [credit large defaults large-defaults] [--refit]

The day is the real flow, after one that warms the libraries up. Prefect's server is not counted.
With --refit, each source's worth is set against that of a model fitted without the source.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import yaml
from scipy.special import expit
from ssi_examples import credit

from flows.services import prefect_api
from tasks.config import Config
from tasks.config.project import ProjectFolder
from tasks.modelling.evaluation import fit_model
from tasks.modelling.fit import Fit
from tasks.modelling.records import Records

ADDITIONS = {
    "assessment": "flows.shared.fitting.assess",
    "logistic fit": "tasks.regress.pooled_logit",
    "page": "tasks.write_report.render_report",
}
# The applicants, and whether the response is a default with decision days and a monitored column.
CASES = {
    "credit": (2_390, False),
    "large": (50_000, False),
    "defaults": (2_390, True),
    "large-defaults": (50_000, True),
}


def write(folder: Path, applicants: int, has_defaults: bool) -> date:
    day = credit.write(folder, applicants, days=1)
    if has_defaults:
        loans, rng = pd.read_csv(folder / f"data/income/{day}.csv"), np.random.default_rng(0)
        wealth = np.log(loans.pop("income")).pipe(lambda logs: (logs - logs.mean()) / logs.std())
        loans["default"] = np.where(rng.random(len(loans)) < expit(-2 - wealth), "yes", "no")
        loans["decided"] = pd.Timestamp(day) - pd.to_timedelta(loans.index % 365, "D")
        loans["sex"] = rng.choice(["female", "male"], len(loans))
        loans.to_csv(folder / "loans.csv", index=False)
        settings = yaml.safe_load((folder / "ssi.yaml").read_text("utf-8"))
        columns = {"decided": "date", "sex": {"type": "category", "role": "monitor"}}
        settings["sources"]["loans"] = {"path": "loans.csv", "columns": columns}
        settings["response"] = {"path": "loans.csv", "column": "default", "type": "category"}
        settings |= {"decided": "decided", "prediction": {}}
        (folder / "ssi.yaml").write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")
    return day


def measure(folder: Path, day: date) -> tuple[Counter[str], dict[str, Any]]:
    """The seconds of the day and of each addition, and the arguments and result of each."""
    from flows.daily import daily
    from flows.shared.runs import outcome

    seconds: Any = Counter()
    calls = {}

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            start = time.process_time()
            result = function(*args, **kwargs)
            seconds[name] += time.process_time() - start
            calls[name] = args, result
            return result

        return call

    with ExitStack() as patches:
        for name, place in ADDITIONS.items():
            module, _, attribute = place.rpartition(".")
            patches.enter_context(patch(place, timed(name, resolve_name(f"{module}:{attribute}"))))
        summary = timed("day", outcome)(daily, config=str(folder / "ssi.yaml"), day=day)
    if summary.status != "published":
        raise SystemExit(summary.error)
    return seconds, calls


def compare_with_refits(config: Config, records: Records, fit: Fit) -> None:
    assert fit.findings.assessment is not None
    for worth in fit.findings.assessment.worth:
        others = {name: source for name, source in config.sources.items() if name != worth.source}
        smaller = config.model_copy(update={"sources": others})
        without = replace(records, covariates=records.covariates[list(smaller.covariates)])
        model = fit_model(smaller, without.training(), fit.model.predictor.imputer)
        testing = without.take(records.held_out & records.present[worth.source].to_numpy())
        refit = model.losses(testing.covariates, testing.target).mean()
        print(f"  without {worth.source}: {worth.error_without / refit:.3f} of the refit's error")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--refit", action="store_true")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        day = write(warm_up := Path(scratch, "warm-up"), 300, has_defaults=True)
        with prefect_api(ProjectFolder.open(warm_up / "ssi.yaml")) as ready:
            ready()
            measure(warm_up, day)
            for case in arguments.cases:
                folder = Path(scratch, case)
                seconds, calls = measure(folder, write(folder, *CASES[case]))
                whole = seconds.pop("day")
                parts = ", ".join(f"{name} {spent:.2f} s" for name, spent in seconds.items())
                print(
                    f"{case}: {seconds.total() / whole:.1%} of {whole:.1f} s ({parts})", flush=True
                )
                if arguments.refit:
                    (config, records, *_), fit = calls["assessment"]
                    compare_with_refits(config, records, fit)


if __name__ == "__main__":
    main()
