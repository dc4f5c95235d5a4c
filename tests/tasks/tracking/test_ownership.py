"""A copy of a project never changes the original's runs, and a moved project keeps its own."""

import shutil
import sqlite3
from contextlib import closing, suppress

import pytest

from tasks.commands import champion
from tasks.common.errors import UsageError
from tasks.history.day import Day
from tasks.tracking import Registry, Tracker, ownership, rewriting
from tests.lender import day
from tests.tasks.tracking.shop import is_pruned, state_of


def as_release_0_2_left_it(shop):
    """It wrote the same tags on runs and models, and none on experiments."""
    database = shop.project.tracking_uri.removeprefix("sqlite:///")
    with closing(sqlite3.connect(database)) as store, store:
        assert store.execute("DELETE FROM experiment_tags WHERE key LIKE 'ssi.home.%'").rowcount


def run_ids(tracker):
    return {run.info.run_id for run in tracker.every_run()}


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize("place", ["beside it", "out of sight", "at its path on another machine"])
def test_copy_cannot_change_the_original_under_any_name(shop, place, is_released, monkeypatch):
    runs = [shop.publish(0), shop.publish(1)]
    tracker = shop.tracker
    for is_killed in (False, True):
        with tracker.run("unfinished", {}) as run_id:
            Registry(tracker).register(run_id, day(2), "spend")
        if is_killed:
            tracker.client.set_terminated(run_id, "KILLED")
        runs.append(run_id)
    if is_released:
        as_release_0_2_left_it(shop)
    before = [state_of(tracker, run_id) for run_id in runs]
    copy = shop.copied("copy")
    if place != "beside it":
        shop.moved("hidden")
        shop.folder.symlink_to("hidden")  # for the artifacts, which a server would still have
        (shop.folder / ".ssi/id").rename(shop.folder / ".ssi/hidden-id")
    if place.endswith("another machine"):
        shop.folder.unlink()
        copy = copy.moved("shop")
        monkeypatch.setattr("socket.gethostname", lambda: "another-machine")

    for attempt in (
        lambda: copy.publish(9),
        lambda: champion.promote(copy.project, 1),
        lambda: champion.pin(copy.project, 1),
        lambda: copy.tracker.delete_files(tracker.client.get_run(runs[0]).info),
    ):
        with pytest.raises(UsageError, match=r"name of its own in ssi\.yaml.*SSI_CLAIM=shop"):
            attempt()
    if place != "beside it":
        assert Registry(copy.tracker).champion().run_id == runs[1]
        with suppress(UsageError):  # Refused or not, it must end and withdraw nothing.
            Day(copy.project, day(9)).recover()

    copy.named("trial")
    Day(copy.project, day(9)).recover()
    old, new = copy.publish(0), copy.publish(9)
    assert len(copy.prune()) == (place != "beside it")
    assert copy.prune() == []
    for run_id in runs:
        rewriting.withdraw(copy.tracker, run_id)
    assert [state_of(tracker, run_id) for run_id in runs] == before
    assert is_pruned(tracker, old)
    assert run_ids(copy.tracker) == {old, new}
    [warning] = rewriting.not_cleaned(copy.tracker)
    assert warning.startswith("The runs of shop in MLflow at")


def test_original_leaves_its_copy_alone_and_gives_no_warning(shop):
    old, _ = shop.publish(0), shop.publish(9)
    copy = shop.copied("copy").named("trial")
    theirs, _ = copy.publish(0), copy.publish(9)
    before = state_of(shop.tracker, theirs)
    copy.project.id_path.unlink()  # as if it were on another machine
    assert shop.prune() == []
    assert is_pruned(shop.tracker, old)
    assert state_of(shop.tracker, theirs) == before


@pytest.mark.parametrize("change", ["moved", "restored in place", "in a new container"])
def test_renamed_project_keeps_its_earlier_runs(shop, change, monkeypatch):
    runs = {shop.publish(0), shop.named("store").publish(1)}
    if change == "moved":
        shop = shop.moved("elsewhere")
    elif change == "restored in place":
        backup = shop.copied("backup")
        shutil.rmtree(shop.folder)
        backup.moved("shop")
    else:
        monkeypatch.setattr("socket.gethostname", lambda: "another-container")
    runs.add(shop.publish(2))
    assert run_ids(shop.moved("moved again").tracker) == runs


def test_cloned_disk_on_another_machine_is_a_copy(shop, tmp_path, monkeypatch):
    shop.publish(0)
    (tmp_path / "machine-id").write_text("another")
    monkeypatch.setattr(ownership, "_MACHINE_ID", tmp_path / "machine-id")
    assert run_ids(shop.tracker) == set()


def test_released_project_stays_itself_where_it_is_and_after_a_move(shop):
    runs = [shop.publish(0), shop.named("store").publish(1)]
    as_release_0_2_left_it(shop)
    assert run_ids(shop.tracker) == set(runs)
    moved = shop.moved("elsewhere")
    assert run_ids(Tracker.open(moved.project, known_runs=runs)) == set(runs)
    assert run_ids(Tracker.open(moved.copied("copy").project, known_runs=runs)) == set()


def test_project_restored_elsewhere_is_claimed_once_and_for_all(shop, monkeypatch):
    first = shop.publish(0)
    restored = shop.copied("restored")
    lost = shop.moved("lost")
    assert run_ids(restored.tracker) == set()
    with monkeypatch.context() as patched:
        patched.setenv("SSI_CLAIM", "shop")
        assert run_ids(restored.tracker) == {first}
    second = restored.publish(9)
    assert run_ids(restored.tracker) == {first, second}
    assert run_ids(lost.tracker) == set()


def test_copy_with_its_own_store_owns_the_copied_runs(shop_with_own_store):
    shop = shop_with_own_store
    old, _ = shop.publish(0), shop.publish(9)
    before, copy = state_of(shop.tracker, old), shop.copied("copy")
    assert copy.prune() == rewriting.not_cleaned(copy.tracker) == []
    assert is_pruned(copy.tracker, old)
    assert state_of(shop.tracker, old) == before
