"""What reasons cost a published model, from raw rows: `python -m benchmarks.scoring`."""

import time

import numpy as np
import pandas as pd

from benchmarks.accuracy.summary import markdown
from benchmarks.prediction.contributions import curved, simulate
from ssi import SSIRegressor
from ssi.numerics.threads import quiet_libraries
from ssi.serving import Model

_COLUMNS, _FITTED_ROWS, _REPEATS = 12, 2000, 3


def seconds(model: Model, rows: pd.DataFrame, *, reasons: bool) -> float:
    """The least CPU time of a few calls."""
    times = []
    for _ in range(_REPEATS):
        start = time.process_time()
        model.predict(rows, {"reasons": reasons})
        times.append(time.process_time() - start)
    return min(times)


@quiet_libraries()
def main() -> None:
    X, y = simulate(curved, _FITTED_ROWS, _COLUMNS, seed=0)
    X = X.add_prefix("x")
    model = Model(SSIRegressor().fit(X, y), dict.fromkeys(X))
    new = np.round(simulate(curved, 5000, _COLUMNS, seed=1)[0].add_prefix("x"), 3)
    ratios = {
        f"{size:,}": seconds(model, new[:size], reasons=True)
        / seconds(model, new[:size], reasons=False)
        for size in (1, len(new))
    }
    print(markdown(pd.DataFrame({"with reasons, over without": ratios}), 1))


if __name__ == "__main__":
    main()
