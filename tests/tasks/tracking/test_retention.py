"""Retention reaches every old run, except those that an alias or another name points to."""

import os
import shutil

import pytest

from tasks.history.day import Day
from tasks.tracking import rewriting
from tests.lender import day
from tests.tasks.tracking.shop import is_pruned, state_of


def alias(client, _):
    client.set_registered_model_alias("shop", "staging", "1")
    return "shop@staging"


def copy(client, _):
    client.copy_model_version("models:/shop/1", "approved")
    return "version 1 of approved"


def copy_with_alias(client, run_id):
    copy(client, run_id)
    client.set_registered_model_alias("approved", "live", "1")
    return "approved@live"


def source_alone(client, run_id):
    client.create_registered_model("approved")
    client.create_model_version("approved", f"runs:/{run_id}/model")
    return "version 1 of approved"


def test_runs_that_were_deleted_or_renamed_or_are_unlisted_lose_their_files(shop_with_own_store):
    shop = shop_with_own_store
    _, former_champion = shop.publish(0), shop.publish(1)
    deleted, recent = shop.named("store").publish(2), shop.publish(9)
    client, artifacts = shop.tracker.client, shop.project.artifacts
    client.delete_run(deleted)
    for name in ("unlisted-old", "unlisted-new"):
        shutil.copytree(artifacts / recent, artifacts / name)
    os.utime(artifacts / "unlisted-old/artifacts/settings.json", (0, 0))

    [warning] = shop.prune()
    assert "shop@champion" in warning
    assert shop.prune() == []
    kept = {former_champion, recent}
    assert {file.parts[-3] for file in artifacts.rglob("*.json")} == {*kept, "unlisted-new"}
    assert {version.run_id for version in client.search_model_versions()} == kept


@pytest.mark.parametrize("use", [alias, copy, copy_with_alias, source_alone])
def test_version_in_use_is_kept_with_one_warning_until_an_erasure(shop, use):
    used, unused, _ = map(shop.publish, (0, 1, 2))
    tracker = shop.tracker
    name = use(tracker.client, used)
    before = state_of(tracker, used)
    [warning] = shop.prune()
    assert name in warning and str(day(0)) in warning
    assert shop.prune() == []
    assert state_of(tracker, used) == before
    assert is_pruned(tracker, unused)

    assert name in rewriting.lost_uses(tracker, used)[0]
    rewriting.withdraw(tracker, used)
    assert [int(version.version) for version in tracker.client.search_model_versions()] == [3]


def test_version_is_pruned_once_its_alias_is_gone(shop):
    used, champion = shop.publish(0), shop.publish(9)
    tracker = shop.tracker
    alias(tracker.client, used)
    assert shop.prune()
    tracker.client.delete_registered_model_alias("shop", "staging")
    assert shop.prune() == rewriting.lost_uses(tracker, champion) == []
    assert is_pruned(tracker, used)


@pytest.mark.parametrize("use", [alias, copy])
def test_killed_run_keeps_a_version_that_is_in_use(shop, use, caplog):
    used, unused, _ = map(shop.publish, (0, 1, 2))
    tracker = shop.tracker
    name = use(tracker.client, used)
    for run_id in (used, unused):
        tracker.client.set_terminated(run_id, "KILLED")
    before = state_of(tracker, used)
    for _ in range(2):
        Day(shop.project, day(3)).recover()
    assert state_of(tracker, used) == before
    assert state_of(tracker, unused)["versions"] == []
    assert caplog.text.count(name) == 1
