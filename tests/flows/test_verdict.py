"""No bad delivery reaches the champion, and someone is told."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from ssi_pipeline import Project
from tasks.commands.status import status_of
from tasks.tracking import Pin, Registry
from tests.clinic import SETTINGS, day


def scale(clinic, source, column, factor, number=2):
    rows = clinic.delivered(source, number)
    clinic.deliver(source, number, rows.assign(**{column: rows[column] * factor}))
    return rows


def test_fault_stays_in_view_until_it_is_corrected(running, inbox):
    sound = scale(running, "cost", "cost", 100)
    second, third = running.run(2), running.run(3)
    for summary in (second, third):
        assert (summary.status, summary.verdict, summary.promoted) == (
            "published",
            "attention",
            False,
        )
        [sentence] = summary.attention
        assert re.match(r"cost/2026-03-02.csv, column cost: .*\b58 new", sentence)
    assert running.champion == 1
    assert running.run(3).attention == third.attention
    assert [message["title"] for message in inbox] == [
        f"clinic {day(number)} needs attention" for number in (2, 3)
    ]

    running.deliver("cost", 2, sound)
    mended = running.run(3)
    assert (mended.verdict, mended.attention, mended.promoted) == ("good", (), True)
    assert (running.champion, len(inbox)) == (mended.model_version, 2)


@pytest.mark.filterwarnings("ignore::ssi.DataWarning")
def test_real_change_is_accepted_with_promote(running, command):
    for number in (2, 3):
        scale(running, "lab", "sugar", 100, number)
    out, _ = command("run", "-c", running.folder, "--date", day(2))
    assert re.search("2026-03-02 .*published.* attention", out)
    assert "ssi promote 2" in out
    assert "lab/2026-03-02.csv, column sugar" in command("status", "-c", running.folder)[0]

    wards = pd.DataFrame({"id": ["0000", "0180"], "nights": 2, "unit": "North"})

    def doubted():
        scores = Project(running.folder).score({"ward": wards}, date=day(2))
        return scores.warnings.str.contains("lab/2026-03-02.csv: .*held back").tolist()

    assert doubted() == [False, True]
    command("promote", 2, "-c", running.folder)
    assert doubted() == [False, False]
    status = status_of(running.project)
    assert (status.champion.version, status.champion.pinned) == (2, False)
    assert status.days[1].verdict == "accepted"
    assert running.run(3).verdict == "good"


def test_wild_response_on_a_held_out_key_is_named_but_not_sent(running, inbox):
    cost = running.delivered("cost", 2)
    key = cost.id[cost.id.isin(running.records(2).testing().keys)].iloc[0]
    running.deliver("cost", 2, cost.assign(cost=cost.cost.mask(cost.id == key, 987654321)))
    [sentence] = running.run(2).attention
    assert all(fact in sentence for fact in ("987,654,321", f"'{key}'"))
    assert running.champion == 1
    [message] = inbox
    assert "cost/2026-03-02.csv, column cost: 1 value" in message["message"]
    assert "987" not in message["message"]
    assert key not in message["message"]


def test_files_cut_in_their_last_numbers_are_held_though_the_champions_files_are_gone(running):
    shutil.rmtree(running.project.artifacts)
    for number, lost in ((2, 5), (3, 2)):
        running.deliver("cost", number, running.file("cost", number).read_text()[:-lost])
    second, sentence = running.run(3).attention
    assert second.startswith("cost/2026-03-03.csv")
    assert re.match("cost/2026-03-02.csv, line 59, column cost: .*(cut off|truncated)", sentence)


def test_copy_of_the_response_is_held_even_on_the_first_day(clinic, prefect_client):
    copied = {"bill": {"type": "number", "from": "cost"}}
    clinic.configure("sources.bills", {"path": "cost/{date}.csv", "columns": copied})
    summary = clinic.run(1)
    assert re.search("column bill: .*cop.* the response", summary.attention[0])
    status = status_of(clinic.project)
    assert (status.champion, status.days[0].status) == (None, "published")


def test_day_that_needs_attention_can_be_made_to_fail(running, inbox, command):
    running.configure("checks.on_attention", "fail")
    assert status_of(running.project).days[0].status == "published"
    scale(running, "lab", "iron", 100)
    result, _ = command("run", "-c", running.folder, "--date", day(2), "--json", status=1)
    assert (result["status"], result["verdict"], result["promoted"]) == ("failed", None, False)
    assert "column iron" in result["attention"][0]
    assert not running.project.published_folder(day(2)).exists()
    assert [message["title"] for message in inbox] == ["clinic 2026-03-02 failed"]


def test_alert_that_cannot_be_sent_is_a_warning_without_the_address(running, inbox, monkeypatch):
    scale(running, "cost", "cost", 100)
    address = os.environ["TELL"]
    monkeypatch.setenv("TELL", address.replace("/token", "/secret"))
    summary = running.run(2)
    assert summary.status == "published"
    assert re.search("alert .* TELL", summary.warnings[-1])
    assert not re.search(r"secret|127\.0\.0\.1", summary.warnings[-1])


def test_under_a_pin_the_last_good_day_is_the_baseline(running, command):
    Pin(Registry(running.tracker)).set(1)
    assert running.run(2).verdict == "good"
    scale(running, "lab", "sugar", 100)
    [sentence] = running.run(3).attention
    assert re.search(r"lab/2026-03-02.csv, column sugar: .*\b60 (records|new values)", sentence)
    assert "is pinned" in command("promote", 3, "-c", running.folder, status=2)[1]


def test_bad_delivery_of_events_is_named_though_its_summaries_hide_it(clinic, prefect_client):
    generator = np.random.default_rng(0)
    for number, rows, factor in ((1, 3000, 1), (2, 100, 1), (3, 100, 3)):
        visits = {
            "id": generator.choice(clinic.delivered("lab", 1).id, rows),
            "seen": day(number),
            "fee": (factor * generator.lognormal(3, 0.3, rows)).round(2),
        }
        clinic.deliver("visits", number, pd.DataFrame(visits))
    source = {
        "path": "visits/{date}.csv",
        "time": "seen",
        "columns": {"seen": "date", "fee": "number"},
        "summaries": {"fees": {"mean": "fee"}, "since_seen": {"last": "seen"}},
    }
    clinic.configure("sources", {"lab": SETTINGS["sources"]["lab"], "visits": source})
    first, second, third = (clinic.run(number) for number in (1, 2, 3))
    assert (first.attention, second.attention) == ((), ())
    assert re.match(r"visits/2026-03-03.csv, column fee: .*\b100 new", third.attention[0])


def test_refit_after_an_erasure_is_still_compared_with_the_last_good_day(clinic, prefect_client):
    wards = clinic.delivered("ward", 1)
    clinic.deliver("ward", 1, wards.assign(unit=wards.unit.mask(wards.index == 0, "Isolation")))
    assert clinic.run(1).promoted
    scale(clinic, "lab", "sugar", 100, number=1)
    project = Project(clinic.folder)
    assert project.run(day(1)).verdict == "attention"
    report = project.erase(wards.id[0])
    assert "No model is in use" in report.warnings[-1]
    status = project.status()
    assert (status.champion, status.warnings) == (None, ())
    assert status.days[0].attention[0].startswith("lab/2026-03-01.csv, column sugar")


def test_model_is_not_compared_with_one_that_held_other_records_out(running):
    for number in (1, 2):
        rows = running.delivered("lab", number)
        running.deliver("lab", number, rows.assign(family=rows.id.astype(int) // 2))
    running.configure("sources.lab.columns.family", "id")
    running.configure("group", "family")
    summary = running.run(2)
    assert (summary.attention, summary.promoted) == ((), True)
    assert "ssi.yaml has changed 'group'" in summary.champion


def test_model_that_knows_nothing_is_held_back_even_on_the_first_day(clinic, prefect_client):
    rows = clinic.delivered("cost", 1)
    clinic.deliver("cost", 1, rows.assign(cost=np.random.default_rng(0).permutation(rows.cost)))
    summary = clinic.run(1)
    assert not summary.promoted
    assert "no better than always predicting the average" in summary.attention[0]
