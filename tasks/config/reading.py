"""How a file becomes cells of text."""

import re

from pydantic import field_validator

from tasks.config.section import Section


class ReadOptions(Section):
    """How a file becomes cells of text. What is not given is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is not an encoding such as utf-8 or cp1251") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        mark = "\t" if given in ("tab", "\\t") else given
        if mark is not None and not re.fullmatch(r"[\t !#-/:-@\[-`{-~]", mark):
            raise ValueError("a delimiter is one sign, such as ';' or '|', or the word tab")
        return mark
