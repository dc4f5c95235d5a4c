"""A random table, written in a random form, reads back equal."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from tasks.tables.writing import write_table

COLUMNS = {"amount": "number", "count": "integer", "città": "category"}
LEVELS = ["Zürich", "a,b", "x;y|z", 'say "hi"', "None", "=1+1", "@home", "+1", "-x", "'=q", "#7"]
NOTATIONS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]


def random_table(seed):
    draw = np.random.default_rng(seed)
    rows = int(draw.integers(3, 40))
    table = pd.DataFrame(
        {
            "amount": (draw.normal(size=rows) * 10.0 ** draw.integers(0, 8, rows)).round(2),
            "count": draw.integers(0, 10 ** draw.integers(1, 8), rows).astype(float),
            "città": draw.choice(LEVELS, rows),
        }
    )
    gaps = draw.random(table.shape) < 0.2
    gaps[0] = False
    keys = [f"{key:05d}" for key in draw.choice(10**5, rows, replace=False)]
    return table.mask(gaps).assign(id=keys)[["id", *COLUMNS]]


def as_exported(table, choose):
    point, separator = choose(NOTATIONS)
    currency, gap = choose(["{}", "€{}", "{} €"]), choose(["", "NA", "N/A", "null", "-", "#N/A"])
    respell = choose([str, str.upper, " {} ".format])

    def number(value, decimals, around="{}"):
        digits = f"{value:,.{decimals}f}".translate({44: separator, 46: point})
        return gap if np.isnan(value) else around.format(digits)

    rows = [
        [key, number(amount, 2, currency), number(count, 0), gap if pd.isna(city) else city]
        for key, amount, count, city in table.replace("'=q", "''=q").to_numpy()
    ]
    rows.insert(choose(range(len(rows))), choose([[], [""] * 4]))
    titles = choose([[], [["Export of 31 January"], []], [["Report", "", "", ""]]])
    total = choose([[], [["Total", number(table["amount"].sum(), 2), "", ""]]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=choose(",;\t|"),
        lineterminator=choose(["\n", "\r\n", "\r"]),
        quoting=choose([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([*titles, list(map(respell, table.columns)), *rows, *total])
    encoding = choose(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "gb18030"])
    return choose([bytes, gzip.compress])(text.getvalue().encode(encoding))


@pytest.mark.parametrize("seed", range(120))
def test_exported_table_reads_back_equal(read, seed):
    table = random_table(seed)
    typed = read(as_exported(table, random.Random(seed).choice), COLUMNS)
    pd.testing.assert_frame_equal(typed.rows, table, check_exact=True)
    assert typed.faults.empty


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "tsv.gz", "jsonl", "parquet", "xlsx"])
def test_written_table_reads_back_equal(read, tmp_path, suffix, seed):
    table = random_table(seed)
    table["amount"] /= 3
    write_table(table, tmp_path / f"f.{suffix}")
    typed = read(tmp_path / f"f.{suffix}", COLUMNS)
    pd.testing.assert_frame_equal(typed.rows, table, check_exact=True)
