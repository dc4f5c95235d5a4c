"""A released project and its answers, and how today's answers are compared with them."""

import json
import tarfile
from pathlib import Path

import pytest


def unpack(release, folder):
    with tarfile.open(Path(__file__).parent / release / "project.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def answers_of(release):
    return json.loads((Path(__file__).parent / release / "answers.json").read_text("utf-8"))


def without(answer, *names):
    return {name: value for name, value in answer.items() if name not in names}


def assert_holds(now, then, place="answer"):
    """All that was answered then is answered now. There may be more fields."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value, f"{place}.{name}")
    elif isinstance(then, list):
        for number, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}[{number}]")
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then), place


def fields(value, place=""):
    if isinstance(value, dict):
        inner = (fields(part, f"{place}.{name}") for name, part in value.items())
        return {f"{place}.{name}" for name in value}.union(*inner)
    return fields(value[0], place) if isinstance(value, list) and value else set()
