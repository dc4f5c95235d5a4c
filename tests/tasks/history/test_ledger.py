from datetime import date, timedelta

import pytest

from tasks.common.errors import PipelineError
from tasks.common.hashing import digest
from tasks.config.day_files import RUN_FILE
from tasks.history.inputs import Inputs
from tasks.history.ledger import Entry, Summary, read_entry
from tasks.warehouse import Delivery


def test_ledger_of_the_300th_day_is_small_and_still_knows_each_delivery(clinic, tmp_path):
    days = [date(2026, 1, 1) + timedelta(offset) for offset in range(300) if offset % 7 != 3]
    used = [
        Delivery(source, day, f"{source}/{day}.csv", digest(source, day), digest(day))
        for source in clinic.project.config.all_sources
        for day in days
    ]
    Entry(Summary(days[-1], "published"), Inputs.of(clinic.project.config, days[-1], used)).write(
        tmp_path
    )
    inputs = read_entry(tmp_path).inputs
    assert (tmp_path / RUN_FILE).stat().st_size < 10_000
    assert {delivery.day for delivery in inputs.deliveries} == {days[-1]}
    assert inputs.marks() == {
        (delivery.source, delivery.day): delivery.sha256[:4] for delivery in used
    }


def test_ledger_of_a_later_release_is_refused(tmp_path):
    Entry(Summary(date(2026, 1, 1), "published"), format=99).write(tmp_path)
    with pytest.raises(PipelineError, match=r"format 99.*Upgrade"):
        read_entry(tmp_path)
