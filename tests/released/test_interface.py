"""What programs were written against is still there."""

import json
from itertools import takewhile
from pathlib import Path

import pytest

from tests.released import interface

RELEASES = {
    file.parent.name: json.loads(file.read_text("utf-8"))
    for file in sorted(Path(__file__).parent.glob("*/interface.json"))
}
CALLS = [(release, name) for release in RELEASES for name in RELEASES[release]["signatures"]]


@pytest.mark.parametrize("release", RELEASES)
def test_flags_keep_their_defaults_and_no_new_one_is_required(release):
    now, released = interface.flags(), RELEASES[release]["flags"]
    for name, then in released.items():
        assert now[name]["default"] == then["default"], name
        assert now[name]["required"] <= then["required"], name
        assert now[name]["nargs"] in (then["nargs"], "+" if then["nargs"] is None else None), name
    commands = {name.split()[0] for name in released}
    added = [name for name in now.keys() - released if name.split()[0] in commands]
    assert [name for name in added if now[name]["required"]] == []


@pytest.mark.parametrize("release", RELEASES)
def test_settings_keep_their_defaults_and_choices_and_no_new_one_is_required(release):
    now, released = interface.settings(), RELEASES[release]["settings"]
    for name, then in released.items():
        assert now[name]["default"] == then["default"], name
        assert now[name]["required"] <= then["required"], name
        assert set(now[name]["choices"]) >= set(then["choices"]), name
    sections = {name.split(".")[0] for name in released}
    added = [name for name in now.keys() - released if name.split(".")[0] in sections]
    assert [name for name in added if now[name]["required"]] == []


@pytest.fixture(scope="module")
def signatures():
    return interface.signatures()


@pytest.mark.parametrize(("release", "name"), CALLS)
def test_call_that_worked_still_works(signatures, release, name):
    then, now = RELEASES[release]["signatures"][name], signatures[name]
    by_position = list(takewhile(lambda parameter: not parameter.startswith("*"), then))
    assert now[: len(by_position)] == by_position
    assert set(then) <= set(now)
    assert [added for added in now if added not in then and "=" not in added] == []
