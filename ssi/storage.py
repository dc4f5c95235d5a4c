"""Fitted estimators as data: one JSON file and one archive of arrays, never a pickle."""

import dataclasses
import datetime
import json
import math
import os
import zipfile
from collections.abc import Callable, Mapping, Set
from decimal import Decimal
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

FORMAT_VERSION = 2

_STATE_FILE = "model.json"
_ARRAYS_FILE = "arrays.npz"
# Importing these registers every class that can be saved.
_MODULES = (
    "ssi.serving",
    "ssi.applicability.imputer",
    "ssi.graph.imputer",
    "ssi.prediction.flexible.fitting",
)

T = TypeVar("T", bound=type)

_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}

# Types that can name a column or a level, and are stored as their text.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "decimal": (Decimal, Decimal),
    "timestamp": (datetime.datetime, pd.Timestamp),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "date": (datetime.date, datetime.date.fromisoformat),
}


def stored(tag: str) -> Callable[[T], T]:
    """Let an estimator or a dataclass be saved under `tag`.

    The tag and the attribute names are the stored format: they stay when the class moves. A field
    added to a dataclass later needs a default, so that earlier models still load.
    """

    def register(cls: T) -> T:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def tag_of(value: object) -> str | None:
    """The tag that `value` is saved under, if its class is `stored`."""
    return _TAGS.get(type(value))


def save(estimator: object, folder: str | os.PathLike[str]) -> None:
    """Write `estimator` into `folder`, which is created when needed."""
    arrays: dict[str, Any] = {}
    state = json.dumps({"format": FORMAT_VERSION, "model": _pack(estimator, arrays)})
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    # The state goes last, so that an interrupted save leaves no model rather than a mixed one.
    (folder / _STATE_FILE).unlink(missing_ok=True)
    np.savez_compressed(folder / _ARRAYS_FILE, allow_pickle=False, **arrays)
    (folder / _STATE_FILE).write_text(state, encoding="utf-8")


def load(folder: str | os.PathLike[str]) -> Any:
    """Read the estimator that `save` wrote into `folder`. No code in the files is run."""
    folder = Path(folder)
    for module in _MODULES:
        import_module(module)
    try:
        state = json.loads((folder / _STATE_FILE).read_text(encoding="utf-8"))
        if state["format"] <= FORMAT_VERSION:
            with (folder / _ARRAYS_FILE).open("rb") as file, np.load(file) as arrays:
                return _unpack(state["model"], arrays)
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"{folder} holds a damaged model ({error!r}).") from error
    raise ValueError(
        f"{folder} holds a model of format {state['format']}, and this release reads formats up "
        f"to {FORMAT_VERSION}. Upgrade ssi-pipeline to load it."
    )


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    """Return `value` as JSON: a plain scalar, or `{kind: parts}`. Arrays move into `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        key = f"array{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    for kind, (cls, _) in _FROM_TEXT.items():
        if isinstance(value, cls):
            return {kind: str(value)}
    kind, parts = _take_apart(value)
    return {kind: [_pack(part, arrays) for part in parts]}


def _take_apart(value: Any) -> tuple[str, list[Any]]:
    if tag := tag_of(value):
        names = vars(value)
        if dataclasses.is_dataclass(value):
            names = {field.name: None for field in dataclasses.fields(value)}
        return "object", [tag, {name: getattr(value, name) for name in names}]
    match value:
        case list() | range() | Set():
            return "list", list(value)
        case tuple():
            return "tuple", list(value)
        case dict():
            return "dict", [part for item in value.items() for part in item]
        case np.ndarray():
            return "objects", [value.shape, *value.ravel()]
        case pd.Index():
            return "index", [value.tolist(), list(value.names)]
        case pd.Series():
            return "series", [value.to_numpy(), value.index, value.name]
        case pd.DataFrame():
            return "frame", [value.index, value.columns, *(c.to_numpy() for _, c in value.items())]
        case pd.Interval():
            return "interval", [value.left, value.right, value.closed]
        case pd.Period():
            return "period", [value.start_time, value.freqstr]
        case np.random.RandomState():
            return "random_state", list(value.get_state())
    raise TypeError(f"A {type(value).__name__} cannot be saved as data.")


def _unpack(packed: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(packed, dict):
        return packed
    ((kind, content),) = packed.items()
    if kind == "array":
        return arrays[content]
    if kind in _FROM_TEXT:
        return _FROM_TEXT[kind][1](content)
    return _put_together(kind, [_unpack(part, arrays) for part in content])


def _put_together(kind: str, parts: list[Any]) -> Any:
    match kind, parts:
        case "object", [tag, attributes]:
            return _build(_CLASSES[tag], attributes)
        case "list", _:
            return parts
        case "tuple", _:
            return tuple(parts)
        case "dict", _:
            return dict(zip(parts[::2], parts[1::2], strict=True))
        case "objects", [shape, *cells]:
            return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)
        case "index", [labels, names]:
            return pd.Index(labels, tupleize_cols=len(names) > 1).set_names(names)
        case "series", [cells, index, name]:
            return pd.Series(cells, index=index, name=name)
        case "frame", [index, names, *columns]:
            return pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(names, axis=1)
        case "interval", _:
            return pd.Interval(*parts)
        case "period", _:
            return pd.Period(*parts)
        case "random_state", _:
            generator = np.random.RandomState()
            generator.set_state(tuple(parts))
            return generator
    raise ValueError(f"unknown kind of value {kind!r}")


def _build(cls: type, attributes: dict[str, Any]) -> Any:
    if dataclasses.is_dataclass(cls):
        return cls(**attributes)
    # Starting from the defaults gives an earlier model the parameters added since.
    estimator = cls()
    vars(estimator).update(attributes)
    return estimator
