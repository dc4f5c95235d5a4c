"""The same summaries from Featuretools. It runs on pandas 2, so this script is for another Python.

PYTHON with_featuretools.py FOLDER writes featuretools.parquet there, and prints its CPU seconds.
"""

import sys
import time
from pathlib import Path

import featuretools as ft
import pandas as pd
import yaml

PRIMITIVES = {"distinct": "num_unique"}


def main(folder: Path) -> None:
    settings = yaml.safe_load((folder / "ssi.yaml").read_text("utf-8"))
    loans = pd.read_parquet(folder / "loans.parquet")
    events = pd.read_parquet(folder / "events").astype({"kind": "category"})
    entities = ft.EntitySet()
    entities.add_dataframe(loans[["account"]].copy(), "accounts", index="account")
    entities.add_dataframe(events, "events", index="event", time_index="booked")
    entities.add_relationship("accounts", "account", "events", "account")
    columns = entities["events"].ww

    windows: dict[int | None, list[object]] = {}
    for name, summary in settings["sources"]["events"]["summaries"].items():
        (function, column), *_ = summary.items()
        feature = ft.Feature(
            columns["event" if function == "count" else column],
            parent_dataframe_name="accounts",
            primitive=ft.primitives.utils.get_aggregation_primitives()[
                PRIMITIVES.get(function, function)
            ],
            where=ft.Feature(columns["kind"]) == "fee" if "where" in summary else None,
        )
        windows.setdefault(summary.get("days"), []).append(feature.rename(name))

    cutoffs = loans[["account", "decided"]].rename(columns={"decided": "time"})
    start = time.process_time()
    parts = [
        ft.calculate_feature_matrix(
            features,
            entities,
            cutoffs,
            training_window=days and f"{days} days",
            include_cutoff_time=False,
        )
        for days, features in windows.items()
    ]
    print(time.process_time() - start)
    table = pd.concat(parts, axis=1).loc[loans["account"]].astype(float)
    table.set_axis(loans["loan"].astype(str)).to_parquet(folder / "featuretools.parquet")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
