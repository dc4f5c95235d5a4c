"""Read `ssi.yaml`, and say where and why when it is wrong."""

from pathlib import Path

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from tasks.common.errors import UsageError
from tasks.config.document import Document
from tasks.config.field_error import FieldError
from tasks.config.section import UnknownFieldError
from tasks.config.settings import Config

MAX_BYTES = 2_000_000


def load_config(path: Path) -> Config:
    document = _parse(path)
    if not isinstance(document.content, dict):
        raise UsageError(f"{path}: expected the fields name, key, response and sources.")
    try:
        return Config.model_validate(document.content)
    except ValidationError as invalid:
        problems = [_describe(error, path, document) for error in invalid.errors()]
        raise UsageError("\n".join(problems[:10])) from None


def _parse(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise UsageError(
            f"{path} does not exist. Name a configuration with -c, or write one with 'ssi init'."
        ) from None
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise UsageError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes.")
    try:
        return Document(content)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise UsageError(f"{path}, line {line}: {error.problem}.{_advice(error)}") from None
    except yaml.reader.ReaderError as error:
        if error.encoding == "unicode":  # PyYAML's word for a control character
            raise UsageError(f"{path} is not YAML: {error}") from None
        line = content.count(b"\n", 0, error.position) + 1
        raise UsageError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None


def _advice(error: yaml.MarkedYAMLError) -> str:
    problem = error.problem or ""
    if "flow mapping" in (error.context or "") and "'{'" in problem:
        return " Inside braces, put a path with {date} in quotes."
    if "character '%'" in problem:
        return ' Put a date format in quotes, as in "%d.%m.%Y".'
    return " Indent with spaces, not tabs." if "character '\\t'" in problem else ""


def _describe(error: ErrorDetails, path: Path, document: Document) -> str:
    place = list(error["loc"])
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, UnknownFieldError):
        place.append(cause.field)
    elif isinstance(cause, FieldError):
        place += cause.place
    if error["type"].startswith("date_"):
        problem = "expected a date, as YYYY-MM-DD"
    elif cause is not None:
        problem = str(cause)
    elif error["type"] == "missing":
        problem = "this field is required"
    elif error["type"] in ("model_type", "dict_type"):
        problem = "expected fields, as 'name: value'"
    elif error["type"] == "tuple_type":
        problem = "expected a list, as [a, b]"
    else:
        problem = error["msg"].replace("Input should", "it should")
    line = document.line_of(place)
    where = [str(path), f"line {line}" if line else "", ".".join(map(str, place))]
    ending = "" if problem.endswith((".", "?")) else "."
    return f"{', '.join(filter(None, where))}: {problem}{ending}"
