import numpy as np
import pyarrow as pa
import pytest

from tasks.tables.inference.column_types import guess_column
from tasks.tables.raw import RawTable, by_position

N = range(60)
AMOUNTS = [f"{n * 7.3:.1f}" for n in N]


def guess(name, values):
    cells = by_position([pa.array(["x"] * len(values)), pa.array(map(str, values))])
    return guess_column(RawTable("f", ("first", name), cells, np.arange(len(values))), 1)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("amount", AMOUNTS, "number"),
        ("amount", [f"${n},000" for n in range(1, 60)], "number"),
        ("amount", [*AMOUNTS, "12k", "#DIV/0!"], "number"),
        ("level", [*AMOUNTS, *["<0.7"] * 60], "number"),
        ("visits", ["<1", "1", "2", ">2"] * 15, "category"),
        ("card_number", [n % 5 for n in N], "number"),
        ("paid", [n * 1001 for n in N], "number"),
        ("id_score", AMOUNTS, "number"),
        ("year", [1990 + n for n in N], "number"),
        ("children", ["1", "2", "3", "4+"] * 15, "category"),
        ("term", ["36 months", "60 months"] * 30, "category"),
        ("month", ["01", "02", "11"] * 20, "category"),
        ("region_id", [n % 3 for n in N], "category"),
        ("customerID", [n * 13 for n in N], "identifiers"),
        ("holder", [f"{n:05d}" for n in N], "identifiers"),
        ("account", [700_000 + n * 31 for n in N], "identifiers"),
        ("card", [4 * 10**15 + n for n in N], "identifiers"),
        ("contact", [f"user{n}@example.org" for n in N], "identifiers"),
        ("opened", [f"{n % 28 + 1}/01/2026" for n in N], "dates"),
        ("opened", ["31 Jan 2026", "Dec-2015", "2026-01-31T09:30:00Z", 20260131], "dates"),
        ("start_date", [45_000 + n for n in N], "dates"),
        ("member_since", [45_000 + n for n in N], "dates"),
        ("paid", [202101 + n % 12 + n // 12 * 100 for n in N], "dates"),
        ("paid", [f"{n % 12 + 1}2021" for n in N], "dates"),
        ("paid", [f"{n % 12 + 1:02d}/2021" for n in N], "dates"),
        ("paid", [202101 + n % 52 for n in N], "dates"),
        ("paid", [930101 + n % 28 + n % 12 * 100 for n in N], "dates"),
        ("paid", [195_000 + 173 * n for n in N], "number"),
        ("cd_msa", [17580, 48560, 10180] * 20, "category"),
        ("contact", ["a@example.org", "b@example.org"] * 9, "identifiers"),
        ("contact", ["+44 20 7946 0001", "(202) 555-0101"] * 9, "identifiers"),
        ("LastName", ["Lee", "Chan"] * 9, "identifiers"),
        ("comment", [f"asked for {n} more" for n in N], "free text"),
        ("weight", [f"{n} kg" for n in N], "numbers mixed with text, such as '0 kg'"),
        ("later", ["", "NA"], "no values"),
    ],
)
def test_column_is_known_by_its_values_and_name(name, values, expected):
    found = guess(name, values)
    assert (found.type or found.holds) == expected


def test_repeated_word_among_numbers_is_a_gap():
    assert guess("amount", AMOUNTS + ["unknown"] * 20).missing == ("unknown",)


def test_na_is_a_level_only_among_codes():
    assert guess("region", ["EU", "NA", "APAC"] * 9).levels == ("APAC", "EU", "NA")
    assert guess("colour", ["red", "NA", "blue"] * 9).levels is None
