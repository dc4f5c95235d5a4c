"""How a file becomes cells of text."""

import re
from typing import Any, Literal

from pydantic import field_validator

from tasks.config.section import Section

HeaderRow = int | Literal["none"] | None


class ReadOptions(Section):
    """How a file becomes cells of text. What is not given is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    # The header's line in a text file or its row in a sheet, from 1.
    header: HeaderRow = None
    # Whether the labelled codes of SAS, Stata and SPSS are read as their labels.
    value_labels: bool = True

    @field_validator("header", mode="before")
    @classmethod
    def _row_or_none(cls, given: Any) -> Any:
        text = str(given).strip().lower()
        if text in ("none", "no", "false"):
            return None if given is None else "none"
        if not re.fullmatch("[1-9][0-9]{0,5}", text):
            raise ValueError("the header is its row's number, from 1, or the word none")
        return int(text)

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
        mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(given or "", given)
        if mark is not None and not re.fullmatch(r"[\t !#-/:-@\[-`{-~]", mark):
            raise ValueError("a delimiter is one sign, such as ';', or the word tab or space")
        return mark
