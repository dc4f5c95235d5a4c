"""Compare the predictors with their peers, and print the tables as Markdown."""

import argparse
import logging
import time
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

from benchmarks.accuracy.cache import cached
from benchmarks.accuracy.cases import MECHANISMS, Case, make_case
from benchmarks.accuracy.summary import markdown
from benchmarks.accuracy.tables import TABLES
from benchmarks.prediction.methods import LEVEL, METHODS, has_classes, is_large
from ssi.numerics.threads import quiet_libraries

logger = logging.getLogger(__name__)

_SMALL_TABLES_ONLY = ("chained", "linear")
_COMMON_PATTERN_ROWS = 100


@quiet_libraries()
def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.prediction", description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--gaps", nargs="+", choices=MECHANISMS, default=MECHANISMS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(2))
    parser.add_argument(
        "--methods",
        nargs="*",
        choices=_SMALL_TABLES_ONLY,
        default=_SMALL_TABLES_ONLY,
        help="besides LightGBM and the default predictor",
    )
    options = parser.parse_args(argv)
    # Neither side is charged for loading its compiled code.
    for name in ("lightgbm", "default"):
        METHODS[name](make_case("card", "random", 0))

    scores, intervals = [], []
    for names in product(options.sets, options.gaps, options.seeds):
        logger.info("%s, %s gaps, seed %d", *names)
        case = make_case(*names)
        for name in ("lightgbm", *([] if is_large(case) else options.methods), "default"):
            start, method = time.process_time(), partial(METHODS[name], case)
            answer = cached("predictor_chained", case, method) if name == "chained" else method()
            labels = {"large": is_large(case), "set": case.table, "method": name}
            scores.append(
                labels | {"seconds": time.process_time() - start, "error": _error(case, answer)}
            )
            if "low" in answer:
                covered = case.y[case.held_out].between(answer["low"], answer["high"])
                intervals.append(covered.to_frame("covered").assign(pattern=case.pattern, **labels))
    for large, part in pd.DataFrame(scores).groupby("large"):
        print(f"## {'Large' if large else 'Small'} tables\n\n{_errors(part)}\n")
    if intervals:
        print(f"## Coverage of {LEVEL:.0%} intervals\n\n{_coverage(pd.concat(intervals))}")


def _error(case: Case, answer: pd.DataFrame) -> float:
    """The log loss, or the mean squared error over the response's variance."""
    y = case.y[case.held_out]
    if has_classes(case):
        return float(log_loss(y, answer, labels=list(answer)))
    return float(np.mean((answer["prediction"] - y) ** 2) / y.var(ddof=0))


def _errors(scores: pd.DataFrame) -> str:
    table, seconds = (
        scores.pivot_table(measure, "set", "method", sort=False) for measure in ("error", "seconds")
    )
    ratios = pd.DataFrame(
        {
            "error over LightGBM's": table["default"] / table["lightgbm"],
            "CPU time over LightGBM's": seconds["default"] / seconds["lightgbm"],
        }
    )
    table = table.join(ratios).assign(seconds=seconds["default"])
    table.loc["geometric mean", ratios.columns] = np.exp(np.log(ratios).mean())
    return markdown(table, 3)


def _coverage(intervals: pd.DataFrame) -> str:
    """Per cent of all held-out rows, and the extremes among the patterns that have many."""
    keys = ["method", "set"]
    patterns = intervals.groupby([*keys, "pattern"])["covered"].agg(["mean", "size"])
    common = patterns.loc[patterns["size"] > _COMMON_PATTERN_ROWS, "mean"].groupby(keys)
    overall = intervals.groupby(keys)["covered"].mean().to_frame("all")
    return markdown(100 * overall.assign(lowest=common.min(), highest=common.max()), 1)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    logging.getLogger("ssi").setLevel(logging.WARNING)
    main()
