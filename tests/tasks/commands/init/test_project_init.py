import datetime as dt

import numpy as np
import pandas as pd
import pytest

from tasks.commands.init import init_project
from tasks.common.errors import DataError, UsageError
from tasks.config import load_config
from tasks.tables.choices import Choices
from tasks.tables.writing import write_table

KEYS = [f"{n:04d}" for n in range(100)]
AMOUNTS = np.random.default_rng(0).lognormal(7, 1, 100).round(2)


@pytest.fixture
def init(tmp_path):
    """Write the files beside a response, and return the summary and the loaded configuration."""

    def init(files, given=None, key="id", response="income"):
        files = {"income.csv": {"id": KEYS, "income": AMOUNTS}, **files}
        for name, columns in files.items():
            write_table(pd.DataFrame(columns), tmp_path / name)
        paths = [tmp_path / name for name in given or files]
        summary = init_project(paths, key=key, response=response, folder=tmp_path)
        return summary, load_config(tmp_path / "ssi.yaml")

    return init


def types_of(source):
    return {name: column.type for name, column in source.columns.items()}


def test_types_are_inferred_and_what_is_left_out_is_said(init):
    card = {
        "ID": KEYS,
        "owed": np.where(np.arange(100) % 9, AMOUNTS, -999),
        "cards": np.arange(100) % 4,
        "grade": ["a", "B", "b", "None"] * 25,
        "opened": "2025-03-01",
        "note": [f"see file {n} again" for n in range(100)],
        "branch_id": np.arange(100) * 7,
    }
    summary, config = init({"card.xlsx": card})
    source = config.sources["card"]
    assert types_of(source) == {"owed": "number", "cards": "integer", "grade": "category"}
    assert source.columns["owed"].missing == ("-999",)
    assert (config.response.path, config.response.type) == ("income.csv", "number")
    assert [line.strip() for line in summary.lines if "Left out" in line] == [
        "Left out 'opened': dates.",
        "Left out 'note': free text.",
        "Left out 'branch_id': identifiers.",
    ]


def test_one_dated_file_stands_for_its_series(init):
    files = {
        "data/card/2026-01-30.csv": {"id": KEYS[:50], "x": AMOUNTS[:50]},
        "data/card/2026-01-31.csv": {"id": KEYS[50:], "x": AMOUNTS[50:], "late": AMOUNTS[50:]},
        "2026-01-31/shop [eu].parquet": {"id": KEYS, "z": AMOUNTS},
    }
    _, config = init(files, ["income.csv", "data/card/2026-01-30.csv", "2026-01-31"])
    assert {name: it.path for name, it in config.sources.items()} == {
        "card": "data/card/{date}.csv",
        "shop_eu": "{date}/shop [eu].parquet",
    }
    assert config.covariates["late"].since == dt.date(2026, 1, 31)


def test_names_that_clash_are_resolved_and_awkward_ones_survive(init):
    awkward = dict.fromkeys(["no", "null", "a: b #c", '"q" 100%', "收入", "{x}"], AMOUNTS)
    a = {"id": KEYS, "Amount": AMOUNTS, "prediction": AMOUNTS, **awkward}
    _, config = init({"a.csv": a, "b.csv": {"id": KEYS, "amount": AMOUNTS}})
    assert {name: it.from_ for name, it in config.covariates.items()} == {
        "a_Amount": "Amount",
        "a_prediction": "prediction",
        **dict.fromkeys(awkward),
        "b_amount": "amount",
    }


def test_key_under_another_name_is_found_and_overlap_is_reported(init):
    customers = [*KEYS[:40], *(f"9{n:03d}" for n in range(10))]
    summary, config = init({"shop.csv": {"x": AMOUNTS[:50], "Kunde": customers}})
    assert config.sources["shop"].key == "Kunde"
    assert ["shop.csv", "50", "80.0%", "80.0%"] in [line.split() for line in summary.lines]


def test_response_never_becomes_a_covariate(init):
    labels = {"id": KEYS, "income": np.arange(100) % 2, "age": AMOUNTS}
    copy = {"id": KEYS[:9], "Income": 1, "x": AMOUNTS[:9]}
    _, config = init({"income.csv": labels, "response.csv": copy})
    assert list(config.covariates) == ["age", "x"]
    assert (config.response.path, config.response.type) == ("income.csv", "category")


@pytest.mark.parametrize(
    ("columns", "options", "error", "said"),
    [
        ({"id": np.arange(100), "x": AMOUNTS}, {}, DataError, "only in leading zeros"),
        ({"x": AMOUNTS}, {}, DataError, "a.csv has no column 'id'"),
        ({"id": KEYS}, {}, DataError, "no column of numbers or categories"),
        ({"id": KEYS[:96] + KEYS[:4], "x": AMOUNTS}, {}, DataError, "key of several rows"),
        ({"id": KEYS, "x": AMOUNTS}, {"response": "wage"}, UsageError, "no file has a column"),
    ],
)
def test_files_that_cannot_run_give_no_configuration(init, tmp_path, columns, options, error, said):
    with pytest.raises(error, match=said):
        init({"a.csv": columns}, **options)
    assert not (tmp_path / "ssi.yaml").exists()


def test_configuration_is_never_overwritten(init, tmp_path):
    (tmp_path / "ssi.yaml").write_text("mine")
    with pytest.raises(UsageError, match="exists already"):
        init({"a.csv": {"id": KEYS, "x": AMOUNTS}})
    assert (tmp_path / "ssi.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (
            {"a.csv": {"id": [*KEYS[:50], *map(str, range(50, 100))], "x": AMOUNTS}},
            "'0050' differs from '50' only in leading zeros",
        ),
        (
            {f"a_2026013{n}.csv": {"id": KEYS, "x": AMOUNTS} for n in (0, 1)},
            "date their names as YYYY-MM-DD",
        ),
        (
            {"a.csv": {"id": [*KEYS[:8], "new"], "x": AMOUNTS[:9], "income": 5}},
            "a.csv also has 'income', and 1 key with none in income.csv",
        ),
        ({"a.csv": {"id": KEYS, "x": [1, 2, 3, 99] * 25}}, "column x: 99 (25 cells) looks like"),
    ],
)
def test_likely_mistake_is_the_one_warning(init, files, said):
    (warning,) = init(files)[0].warnings
    assert said in warning


def test_code_for_a_gap_is_found_among_negatives_and_in_the_response(init):
    labels = {"id": KEYS, "income": [0, 1, 1, -999] * 25, "change": [-3.5, -999, 2, -1] * 25}
    _, config = init({"income.csv": labels})
    assert (config.response.type, config.response.missing) == ("category", ("-999",))
    assert config.covariates["change"].missing == ("-999",)


def test_column_that_stopped_coming_is_named(init):
    summary, _ = init(
        {
            "a-2026-01-30.csv": {"id": KEYS, "x": AMOUNTS, "old": AMOUNTS},
            "a-2026-01-31.csv": {"id": KEYS, "x": AMOUNTS},
        }
    )
    assert "  Left out 'old': absent from the latest delivery." in summary.lines


def test_choice_is_written_only_for_the_sources_that_need_it(tmp_path):
    clean = pd.DataFrame({"id": KEYS, "income": AMOUNTS, "town": "Köln"})
    write_table(clean, tmp_path / "a.csv")
    rows = "".join(f"{key};1.{key[1:]};да\n" for key in KEYS)
    (tmp_path / "b.csv").write_bytes(f"id;owed;owner\n{rows}".encode("cp1251"))
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        for sheet in ("May", "June"):
            pd.DataFrame({"id": KEYS, sheet: AMOUNTS}).to_excel(book, sheet_name=sheet, index=False)
    asked = {"key": "id", "response": "income", "folder": tmp_path}
    with pytest.raises(DataError, match="--sheet"):
        init_project([tmp_path], **asked)
    init_project([tmp_path], **asked, choices=Choices(decimal=",", encoding="cp1251", sheet="June"))
    sources = load_config(tmp_path / "ssi.yaml").sources
    assert {name: (it.decimal, it.encoding, it.sheet) for name, it in sources.items()} == {
        "a": (None, None, None),
        "b": (",", "cp1251", None),
        "c": (None, None, "June"),
    }
    assert types_of(sources["b"]) == {"owed": "integer", "owner": "category"}


@pytest.mark.parametrize(
    ("earlier", "encoding", "written"),
    [
        ("Rome", "ascii", "Windows-1252"),
        ("Köln", "cp1252", "Windows-1252"),
        ("Köln", "utf-8", None),
    ],
)
def test_guessed_encoding_is_written_if_it_fits_every_delivery(
    tmp_path, earlier, encoding, written
):
    for day, town, codec in ((30, earlier, encoding), (31, "Köln", "cp1252")):
        rows = pd.DataFrame({"id": KEYS, "income": AMOUNTS, "town": [town, "Oslo"] * 50})
        rows.to_csv(tmp_path / f"a-2026-01-{day}.csv", index=False, encoding=codec)
    project = init_project([tmp_path], key="id", response="income", folder=tmp_path)
    config = load_config(tmp_path / "ssi.yaml")
    assert config.sources["a"].encoding == config.response.encoding == written
    assert any("Windows-1252" in warning for warning in project.warnings)


def test_special_codes_are_counted_and_drafted(init, tmp_path):
    late = np.r_[[-7] * 9, [-8] * 6, np.arange(85) % 60]
    summary, config = init({"a.csv": {"id": KEYS, "late": late, "change": np.arange(100) % 9 - 4}})
    assert config.covariates["late"].missing == ("-8", "-7")
    assert config.covariates["change"].missing == ()
    (warning,) = summary.warnings
    assert "column late: -8 (6 cells) and -7 (9 cells)" in warning
    assert "codes: {-8: its meaning}" in (tmp_path / "ssi.yaml").read_text()


def test_signs_are_drafted_as_levels_or_as_gaps(init):
    labels = {"id": KEYS, "income": ["+", "-"] * 50, "job": ["cook", "?", "clerk", ".a"] * 25}
    summary, config = init({"income.csv": labels})
    assert config.response.levels == ("+", "-")
    assert config.covariates["job"].missing == (".a", "?")
    (warning,) = summary.warnings
    assert "column job: read '.a' (25 cells) and '?' (25 cells) as a gap" in warning


@pytest.mark.parametrize(
    ("values", "said"), [(["yes", "-"], "add --keep=-"), ([1, 1], "Every value is '1'")]
)
def test_response_with_one_class_is_refused(init, values, said):
    with pytest.raises(DataError, match=f"(?s)only one class.*{said}"):
        init({"income.csv": {"id": KEYS, "income": values * 50, "x": AMOUNTS}})


def test_header_flag_holds_only_for_the_file_without_one(tmp_path):
    write_table(pd.DataFrame({"id": KEYS, "income": AMOUNTS}), tmp_path / "a.csv")
    pd.DataFrame({"id": KEYS, "x": AMOUNTS}).to_csv(tmp_path / "b.csv", header=False, index=False)
    asked = {"key": "id", "response": "income", "folder": tmp_path}
    with pytest.raises(DataError, match="--header none"):
        init_project([tmp_path], **asked)
    init_project([tmp_path], **asked, choices=Choices(header="none"))
    config = load_config(tmp_path / "ssi.yaml")
    assert config.response.header is None
    assert (config.sources["b"].header, config.sources["b"].key) == ("none", "column_1")


def test_folder_of_parts_is_one_source_and_may_be_dated(init):
    files = {
        f"{table}/part-{at}.parquet": {"id": KEYS[at::2], table[0]: AMOUNTS[at::2]}
        for table in ("card", "shop/2026-01-31")
        for at in (0, 1)
    }
    _, config = init(files, ["income.csv", "card", "shop"])
    paths = {name: source.path for name, source in config.sources.items()}
    assert paths == {"card": "card", "shop": "shop/{date}"}
