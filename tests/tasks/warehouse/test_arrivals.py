"""The wait for a file whose writer closes it between pieces. The other tests turn that wait off."""

import time
from types import SimpleNamespace

import pytest

from tasks.warehouse import arrivals


@pytest.fixture
def waits(tmp_path, monkeypatch, quiet_seconds):
    """Gives the waits for a file of some age, which grows by one piece during each of them."""

    def waits(age, pieces):
        def sleep(seconds):
            if seconds > 0:
                slept.append(seconds)
                if len(slept) < len(pieces):
                    file.write_text("".join(pieces[: len(slept) + 1]))

        slept, file = [], tmp_path / "lab.csv"
        file.write_text(pieces[0])
        clock = SimpleNamespace(
            time=lambda: file.stat().st_ctime + age, monotonic=time.monotonic, sleep=sleep
        )
        monkeypatch.setattr(arrivals, "time", clock)
        monkeypatch.setattr(arrivals, "_QUIET_SECONDS", quiet_seconds)
        arrivals.wait_until_whole(file, file.name)
        return slept

    return waits


def test_fresh_file_is_awaited_until_it_has_not_grown_for_a_second(waits):
    assert waits(0, ["id,sugar\n", "a,1\n", "b,2\n"]) == pytest.approx([1, 1, 1])


def test_old_file_is_not_awaited(waits):
    assert waits(5, ["id,sugar\n"]) == []


def test_file_from_a_clock_that_is_ahead_is_awaited_for_one_second(waits):
    assert waits(-3600, ["id,sugar\n"]) == [1]
