"""Which rows a day's records hold."""

import os
import sqlite3
import threading
import time

import duckdb
import pandas as pd
import pytest

from tasks.common.errors import DataError, PipelineError
from tasks.warehouse import connect
from tests.clinic import Clinic, day, patients
from tests.lender import cells


def test_records_are_the_full_outer_join_with_keys_as_text(clinic):
    clinic.deliver("survey", 4, "id,mood\n007,1.5\n7,2.5\n")
    clinic.deliver("cost", 4, "id,cost\nalone,10\n")
    table, truth = cells(clinic.records(4)), patients().set_index("id")
    assert list(table.index) == sorted([*truth.index, "007", "7", "alone"])
    assert table.loc[["007", "7"], "mood"].tolist() == [1.5, 2.5]
    assert table.loc["alone"].dropna().to_dict() == {"cost": 10}
    assert table.loc[truth.index, "sugar"].tolist() == truth.sugar.tolist()
    assert table.loc[truth.index, "nights"].notna().tolist() == truth.in_ward.tolist()


def test_backfilled_day_ignores_later_deliveries(clinic, tmp_path):
    clinic.deliver("lab", 3, "id,sugar,iron\n0001,99,99\n")
    fresh = Clinic.create(tmp_path / "fresh")
    clinic.records(3)
    pd.testing.assert_frame_equal(cells(clinic.records(1)), cells(fresh.records(1)))
    assert len(clinic.records(1)) == 180


def test_later_delivery_replaces_the_whole_row(clinic):
    clinic.deliver("lab", 4, "id,sugar,iron\n0001,99,\n")
    row = cells(clinic.records(4)).loc["0001"]
    assert row.sugar == 99
    assert pd.isna(row.iron)


def test_snapshot_replaces_the_whole_source(clinic):
    clinic.configure("sources.survey.delivery", "snapshot")
    assert set(cells(clinic.records(3)).mood.dropna().index) == set(
        clinic.delivered("survey", 3).id
    )


def test_correction_replaces_the_file_even_with_the_same_size_and_time(clinic):
    clinic.deliver("survey", 4, "id,mood\nAAAA,1\n")
    clinic.records(4)
    before = clinic.file("survey", 4).stat()
    clinic.deliver("survey", 4, "id,mood\nBBBB,2\n")
    os.utime(clinic.file("survey", 4), ns=(before.st_atime_ns, before.st_mtime_ns))
    table = cells(clinic.records(4))
    assert "AAAA" not in table.index
    assert table.loc["BBBB", "mood"] == 2
    clinic.deliver("survey", 4, "id,mood\nAAAA,1\n")
    assert "BBBB" not in cells(clinic.records(4)).index


def test_archived_file_keeps_its_rows_and_takes_changed_rules(clinic):
    clinic.deliver("survey", 4, "id,mood,sleep\n0001,-999,7\n")
    assert cells(clinic.records(4)).loc["0001", "mood"] == -999
    clinic.file("survey", 4).unlink()
    clinic.configure("sources.survey.missing", ["-999"])
    clinic.configure("sources.survey.columns.sleep", {"type": "number", "since": "2026-03-04"})
    row = cells(clinic.records(4)).loc["0001"]
    assert pd.isna(row.mood)
    assert row.sleep == 7
    assert "sleep" not in clinic.records(3).covariates


def test_renamed_source_keeps_its_archived_rows(clinic):
    before = cells(clinic.records(3))
    clinic.file("survey", 1).unlink()
    clinic.config_path.write_text(clinic.config_path.read_text().replace("  survey:", "  poll:"))
    pd.testing.assert_frame_equal(cells(clinic.records(3)), before)


def test_untouched_files_are_not_opened_again(clinic):
    clinic.ingest(3)
    with connect(clinic.project.warehouse_path) as warehouse:
        before = warehouse.execute("FROM deliveries ORDER BY id").fetchall()
    clinic.ingest(3)
    with connect(clinic.project.warehouse_path) as warehouse:
        assert warehouse.execute("FROM deliveries ORDER BY id").fetchall() == before


def test_spellings_of_a_level_are_one_across_deliveries(clinic):
    clinic.deliver("ward", 4, "id,nights,unit\n0001,1, NORTH\n")
    table = cells(clinic.records(4))
    assert list(table.unit.cat.categories) == ["North", "South"]
    assert table.loc["0001", "unit"] == "North"


def test_absent_delivery_warns_or_fails_on_required_days(clinic):
    [lab, *_] = clinic.ingest(4)
    assert "lab has no delivery for 2026-03-04" in lab.warnings[0]
    clinic.configure("sources.lab.required", ["mon", "thu"])
    assert clinic.ingest(4)[0].warnings
    with pytest.raises(DataError, match=r"lab/2026-03-05\.csv.*required"):
        clinic.ingest(5)


def test_undated_file_counts_as_it_is_now(clinic):
    clinic.configure("sources.survey.path", "survey.csv")
    with pytest.raises(DataError, match=r"survey\.csv: this file does not exist"):
        clinic.records(1)
    for key in ("0001", "0002"):
        (clinic.folder / "survey.csv").write_text(f"id,mood\n{key},1\n")
        assert list(cells(clinic.records(1)).mood.dropna().index) == [key]


def test_database_rows_in_another_order_are_the_same_delivery(clinic):
    clinic.configure(
        "sources.survey", {"database": "s.db", "table": "t", "columns": {"mood": "number"}}
    )
    hashes = []
    for rows in ([("0001", 1.5), ("0002", 2.5)], [("0002", 2.5), ("0001", 1.5)], [("0002", 3.5)]):
        with sqlite3.connect(clinic.folder / "s.db") as database:
            database.executescript("DROP TABLE IF EXISTS t; CREATE TABLE t (id TEXT, mood REAL)")
            database.executemany("INSERT INTO t VALUES (?, ?)", rows)
        database.close()
        hashes.append(clinic.ingest(1)[2].typed_deliveries[0].delivery.sha256)
    assert hashes[0] == hashes[1] != hashes[2]
    assert cells(clinic.records(1)).mood.dropna().to_dict() == {"0002": 3.5}


def test_skipped_delivery_is_left_out_even_if_unreadable(clinic):
    clinic.deliver("survey", 2, "nothing,useful\n1,2\n")
    with pytest.raises(DataError, match=r"survey/2026-03-02\.csv"):
        clinic.records(3)
    clinic.configure("sources.survey.skip", ["2026-03-02"])
    known = {*clinic.delivered("survey", 1).id, *clinic.delivered("survey", 3).id}
    assert set(cells(clinic.records(3)).mood.dropna().index) == known


def test_source_whose_keys_match_nobody_is_an_error(clinic):
    clinic.deliver("survey", 1, "id,mood\n1,0.5\n2,0.7\n")
    with pytest.raises(DataError, match=r"none of the 2 keys of survey"):
        clinic.records(1)


def test_key_stays_on_its_side_of_the_split(clinic):
    first, last = clinic.records(1), clinic.records(3)
    assert set(first.keys[first.held_out]) == set(last.keys[last.held_out]) & set(first.keys)
    assert last.response[last.held_out].notna().all()
    assert 0.22 < last.held_out.sum() / last.response.count() < 0.38


def test_path_with_glob_characters_means_itself(clinic):
    (clinic.folder / "survey").rename(clinic.folder / "s[1]*")
    (clinic.folder / "s1x").mkdir()
    (clinic.folder / "s1x" / "2026-03-04.csv").write_text("id,mood\nstranger,1\n")
    clinic.configure("sources.survey.path", "s[1]*/{date}.csv")
    assert cells(clinic.records(4)).mood.count() == patients().in_survey.sum()


@pytest.mark.slow
def test_delivery_that_is_being_copied_is_awaited(clinic):
    file = clinic.file("lab", 4).open("w")
    file.write("id,sugar,iron\nfirst,1,1\nsecond,2,")
    file.flush()

    def finish():
        time.sleep(4)
        with file:
            file.write("2\n")

    copier = threading.Thread(target=finish)
    copier.start()
    assert cells(clinic.records(4)).loc["second", "iron"] == 2
    copier.join()


def test_copy_that_stalls_fails_the_day(clinic, monkeypatch):
    monkeypatch.setenv("SSI_WAIT_SECONDS", "0")
    with clinic.file("lab", 4).open("w"), pytest.raises(DataError, match="still being written"):
        clinic.ingest(4)


def test_warehouse_of_a_later_release_is_refused(clinic):
    clinic.ingest(1)
    with duckdb.connect(clinic.project.warehouse_path) as warehouse:
        warehouse.execute("UPDATE format SET version = 99")
    with pytest.raises(PipelineError, match=r"format 99.*Upgrade"):
        clinic.ingest(1)


def test_day_is_the_same_in_the_projects_time_zone(clinic):
    clinic.configure("timezone", "Pacific/Auckland")
    assert clinic.project.config.day_of(pd.Timestamp("2026-03-01 20:00Z")) == day(2)


def test_corrected_path_leaves_the_wrong_files_behind(clinic):
    clinic.deliver("trial", 4, "id,mood\n0001,999\nDUMMY,1\n")
    clinic.configure("sources.survey.path", "trial/{date}.csv")
    assert "DUMMY" in cells(clinic.records(4)).index
    clinic.configure("sources.survey.path", "survey/{date}.csv")
    assert "DUMMY" not in cells(clinic.records(4)).index


def test_moved_source_keeps_its_archived_rows_and_says_so(clinic):
    before = cells(clinic.records(3))
    clinic.file("survey", 1).unlink()
    (clinic.folder / "survey").rename(clinic.folder / "poll")
    clinic.configure("sources.survey.path", "poll/{date}.csv")
    pd.testing.assert_frame_equal(cells(clinic.records(3)), before)
    assert "former path, such as survey/2026-03-01.csv" in clinic.ingest(3)[2].warnings[0]


def test_another_response_inherits_nothing(clinic):
    clinic.ingest(3)
    clinic.file("cost", 1).unlink()
    clinic.deliver("bill", 3, "id,bill\n0001,5\n")
    clinic.configure("response", {"path": "bill/{date}.csv", "column": "bill"})
    assert cells(clinic.records(3)).bill.dropna().to_dict() == {"0001": 5}


def test_two_sources_find_their_own_sheets_of_one_workbook(clinic):
    before = cells(clinic.records(1))
    with pd.ExcelWriter(clinic.folder / "both.xlsx") as workbook:
        for source in ("ward", "survey"):
            clinic.delivered(source, 1).to_excel(workbook, sheet_name=source, index=False)
            clinic.configure(f"sources.{source}.path", "both.xlsx")
    pd.testing.assert_frame_equal(cells(clinic.records(1)), before)


def test_fault_in_a_deleted_file_says_how_to_be_rid_of_it(clinic):
    clinic.deliver("lab", 2, "id,sugar\n0001,1\n")
    with pytest.raises(DataError, match="no column 'iron'"):
        clinic.ingest(2)
    clinic.file("lab", 2).unlink()
    with pytest.raises(DataError, match=r"(?s)no column 'iron'.*warehouse's copy.*skip"):
        clinic.ingest(2)


def test_keys_that_lost_their_zeros_in_one_source_are_counted(clinic):
    assert clinic.joined(3).split_keys() == 0
    alone = patients().query("not in_survey").id[1:3]
    clinic.deliver("survey", 4, pd.DataFrame({"id": alone.str.lstrip("0"), "mood": 1}))
    clinic.deliver("lab", 4, "id,sugar,iron\nab,1,1\nAB,2,2\n")
    assert clinic.joined(4).split_keys() == 2


def test_whole_number_beyond_a_floats_digits_is_a_bad_cell(clinic):
    clinic.deliver("ward", 4, "id,nights,unit\n0001,99999999999999999999,North\n")
    assert pd.isna(cells(clinic.records(4)).loc["0001", "nights"])
    assert clinic.ingest(4)[1].typed_deliveries[-1].faults == 1


def test_bound_on_a_pattern_begins_with_its_last_source(clinic):
    clinic.configure("sources.survey.since", "2026-03-02")
    clinic.configure("checks.pattern_shares", {"lab+survey": {"max": 0.5}, "lab": {"max": 0.5}})
    bounded = [list(clinic.project.as_of(day(n)).config.checks.pattern_shares) for n in (1, 2)]
    assert bounded == [["lab"], ["lab+survey", "lab"]]
