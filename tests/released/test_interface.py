"""What programs were written against is still there."""

import json
from itertools import takewhile
from pathlib import Path

import pytest

from tests.released import interface

RELEASED = json.loads((Path(__file__).parent / "0.1.0/interface.json").read_text("utf-8"))


def test_flags_keep_their_defaults_and_no_new_one_is_required():
    now = interface.flags()
    for name, then in RELEASED["flags"].items():
        assert now[name]["default"] == then["default"], name
        assert now[name]["required"] <= then["required"], name
        assert now[name]["nargs"] in (then["nargs"], "+" if then["nargs"] is None else None), name
    commands = {name.split()[0] for name in RELEASED["flags"]}
    added = [name for name in now.keys() - RELEASED["flags"] if name.split()[0] in commands]
    assert [name for name in added if now[name]["required"]] == []


def test_settings_keep_their_defaults_and_choices_and_no_new_one_is_required():
    now = interface.settings()
    for name, then in RELEASED["settings"].items():
        assert now[name]["default"] == then["default"], name
        assert now[name]["required"] <= then["required"], name
        assert set(now[name]["choices"]) >= set(then["choices"]), name
    sections = {name.split(".")[0] for name in RELEASED["settings"]}
    added = [name for name in now.keys() - RELEASED["settings"] if name.split(".")[0] in sections]
    assert [name for name in added if now[name]["required"]] == []


@pytest.fixture(scope="module")
def signatures():
    return interface.signatures()


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_call_that_worked_still_works(signatures, name):
    then, now = RELEASED["signatures"][name], signatures[name]
    by_position = list(takewhile(lambda parameter: not parameter.startswith("*"), then))
    assert now[: len(by_position)] == by_position
    assert set(then) <= set(now)
    assert [added for added in now if added not in then and "=" not in added] == []
