import numpy as np
import pytest

from tasks.common.errors import DataError


@pytest.fixture
def column(read):
    def column(texts, delimiter=";", **rules):
        rows = [f'{n}{delimiter}"{text}"' for n, text in enumerate(texts)]
        return read("\n".join([f"id{delimiter}x", *rows]), {"x": "number"}, **rules)

    return column


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1’234.5", 1234.5),
        ("12,34,567", 1234567),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("$1,234", 1234),
        ("-$5.25", -5.25),
        ("$ (1,200.00)", -1200),
        ("(€7)", -7),
        (" $ -   ", 0),
        ("-   €", 0),
        ("7,5 €", 7.5),
        ("12 USD", 12),
        ("12.5%", 12.5),
        ("\u22123", -3),
        ("3-", -3),
        ("+4", 4),
        (" .5 ", 0.5),
        ("1,5E-03", 0.0015),
        ("\uff11\uff12", 12),
    ],
)
def test_written_number_has_its_value(column, text, value):
    assert column([text]).rows["x"].tolist() == [value]


@pytest.mark.parametrize(
    "text",
    ["12k", "inf", "-Infinity", "1e999", "1_000", "0x1F", "10²", "1 2", "1,23,4", "(5", "-5-",
     "2026-01-31", "31.01.2026", "1-2", "<5", "12 kg", "#DIV/0!", "true", "$", "½"],
)  # fmt: skip
def test_anything_else_is_a_listed_gap(column, text):
    typed = column(["1", text])
    np.testing.assert_equal(typed.rows["x"].to_numpy(), [1, np.nan])
    assert typed.faults[["line", "value", "reason"]].to_numpy().tolist() == [
        [3, text, "is not a number"]
    ]


def test_signs_of_a_gap_and_configured_codes_are_not_faults(column):
    gaps = [
        "",
        "NA",
        "n/a",
        " Null",
        "-",
        "#N/A",
        "#NV",
        "(null)",
        "None",
        "-999",
        "-999,00",
        "Refused",
    ]
    typed = column(["1,5", *gaps], missing=("-999", "refused"))
    assert typed.rows["x"].dropna().tolist() == [1.5]
    assert typed.faults.empty


@pytest.mark.parametrize("delimiter", [";", "\t"])
@pytest.mark.parametrize("text", ["1.234", "1,234"])
def test_number_that_could_be_two_stops_the_reading(column, delimiter, text):
    with pytest.raises(DataError, match=rf"line 3, column x: '{text}' .*could be 1.234 or 1234"):
        column(["950", text], delimiter)


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_configured_decimal_mark_decides(column, decimal, value):
    assert column(["1.234"], decimal=decimal).rows["x"].tolist() == [value]


def test_the_rest_of_the_column_decides(column):
    assert column(["1.234", "2,5"]).rows["x"].tolist() == [1234, 2.5]
    assert column(["1.234", "2.5"]).rows["x"].tolist() == [1.234, 2.5]


def test_the_other_columns_decide_and_it_is_said(read):
    typed = read("id;x;rate\n1;1.234;0,5\n2;950;1,25\n", {"x": "number"})
    assert typed.rows["x"].tolist() == [1234, 950]
    assert "read '1.234' as 1234" in typed.notes[0]


def test_comma_separated_file_has_a_decimal_point(column):
    assert column(["1,234", "950"], ",").rows["x"].tolist() == [1234, 950]
    assert column(["1.234", "950"], ",").rows["x"].tolist() == [1.234, 950]


def test_money_with_three_decimals_is_doubted_in_a_comma_separated_file(column):
    with pytest.raises(DataError, match=r"could be 1\.234 or 1234"):
        column(["1.234 €", "950 €"], ",")
    assert "read '$1.234' as 1.234" in column(["$1.234"], ",").notes[0]


def test_one_typo_does_not_rescale_a_column(column):
    typed = column(["1,234"] * 200 + ["12,5"], ",")
    assert set(typed.rows["x"].dropna()) == {1234}
    assert typed.faults["value"].tolist() == ["12,5"]


@pytest.mark.parametrize(
    ("texts", "odd"),
    [
        (["$5", "$6", "7", "€8"], "€8"),
        (["12%", "15%", "0", "0.2"], "0.2"),
        (["1.5", "2.5", "3,5"], "3,5"),
    ],
)
def test_cell_on_another_scale_is_a_fault(column, texts, odd):
    assert column(texts).faults["value"].tolist() == [odd]
