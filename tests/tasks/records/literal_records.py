"""The records by the documented rules, one record and one row at a time. Days are numbers."""

import numpy as np
import pandas as pd

FUNCTIONS = {
    "count": len,
    "distinct": lambda values: values.nunique(),
    "sum": lambda values: values.sum() if len(values) else np.nan,
    "mean": lambda values: values.mean(),
    "min": lambda values: values.min(),
    "max": lambda values: values.max(),
    "std": lambda values: values.std(),
    "first": lambda values: values.iloc[0] if len(values) else np.nan,
    "last": lambda values: values.iloc[-1] if len(values) else np.nan,
}


def literal_records(settings, tables, today):
    """`tables` has each source's rows in file order, with the day on which each was `delivered`."""
    tables = {name: rows[rows.delivered <= today] for name, rows in tables.items()}
    loans = tables["application"].drop_duplicates("loan", keep="last")
    records = {}
    for loan in loans[loans.applied <= today].to_dict("records"):
        record = {"account": loan["account"], "amount": loan["amount"]}
        for name, source in list(settings["sources"].items())[1:]:
            rows = visible(tables[name], source, loan["applied"])
            link = record.get(source["join"])
            rows = rows[rows[source["join"]] == link]
            if "summaries" in source:
                record |= summarised(rows, source, loan["applied"], pd.notna(link))
            else:
                record |= latest(rows, source, loan["applied"])
        if "within_days" in settings["response"]:
            record["outcome"] = outcome(tables["events"], settings["response"], loan, today)
        records[loan["loan"]] = record
    return pd.DataFrame.from_dict(records, orient="index").sort_index()


def visible(rows, source, decided):
    if not source.get("static"):
        is_in_time = rows.delivered <= decided + source.get("grace_days", 0)
        rows = rows[is_in_time | (rows.delivered == rows.delivered.min())]
    if source.get("delivery") == "snapshot":
        rows = rows[rows.delivered == rows.delivered.max()]
    if "known_on" in source:
        rows = rows[rows[source["known_on"]] < decided]
    if "row_id" in source:
        rows = rows.drop_duplicates(source["row_id"], keep="last")
    for column, value in source.get("where", {}).items():
        rows = rows[rows[column] == value]
    if "known_on" in source:
        rows = rows.sort_values(source["known_on"], kind="stable")
    if "time" in source:
        rows = rows[rows[source["time"]] < decided].sort_values(source["time"], kind="stable")
    return rows


def valid(rows, source, decided):
    return rows[~(rows[source["until"]] < decided)] if "until" in source else rows


def newest_versions(rows, source):
    """Of the rows with one `time`, those that were recorded last, and then delivered last."""
    for column in filter(None, (source.get("known_on"), "delivered")):
        rows = rows[rows[column] == rows.groupby(source["time"])[column].transform("max")]
    return rows


def outcome(rows, response, loan, today):
    """1 for yes and 0 for no."""
    is_list = response.get("absent") == "none"
    if response.get("delivery") == "snapshot":
        today = rows.delivered.max()
        rows = rows[rows.delivered == today]
    rows = rows[rows.loan == loan["loan"]]
    if loan["applied"] + response["within_days"] > today or (rows.empty and not is_list):
        return np.nan
    days = (rows if is_list else rows[-1:]).failed - loan["applied"]
    if days.between(0, response["within_days"]).any():
        return 1
    return np.nan if (days < 0).any() else 0


def latest(rows, source, decided):
    if "until" in source and "row_id" not in source:
        rows = newest_versions(rows, source)
    rows = valid(rows, source, decided)
    if rows.empty:
        return {}
    return {
        name: decided - rows[name].iloc[-1] if kind == "date" else rows[name].iloc[-1]
        for name, kind in source["columns"].items()
        if name != source.get("until")
    }


def summarised(rows, source, decided, has_link):
    if rows.empty and not (source.get("absent") == "none" and has_link):
        return {}
    summaries, rows = {}, valid(rows, source, decided)
    for name, summary in source["summaries"].items():
        (function, column), *_ = summary.items()
        in_window = rows[source["time"]] >= decided - summary.get("days", np.inf)
        for filtered, value in summary.get("where", {}).items():
            in_window &= rows[filtered].str.lower() == value
        values = rows[column][in_window].dropna()
        values = values.str.lower() if source["columns"][column] == "category" else values
        if not in_window.any():
            summaries[name] = 0 if function in ("count", "distinct", "sum") else np.nan
        elif source["columns"][column] == "date":
            summaries[name] = decided - FUNCTIONS[function](values)
        else:
            summaries[name] = FUNCTIONS[function](values)
    return summaries
