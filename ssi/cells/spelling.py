"""When two texts count as the same, and how to show one."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

UNCALCULATED = "#UNCALCULATED!"
UNREADABLE = "#UNREADABLE!"
SPREADSHEET_ERRORS = frozenset(
    {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!"}
    | {UNCALCULATED.lower(), UNREADABLE.lower()}
    | {"#wert!", "#bezug!", "#zahl!", "#valeur!", "#¡valor!", "#¡div/0!"}
)

# A spreadsheet runs text that starts like this, unless an apostrophe comes first.
FORMULA_START = r"'*[=+\-@\t\r]"

_INVISIBLE = re.compile(
    "\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u00ad\u200b\u200e\u200f\u2060\ufeff]"
)
_WHOLE_WITH_POINT = re.compile(r"^(-?\d+)[.,]00?$")
_FULL_STOP = re.compile(r"(?<=[^\W\d])\.$")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def tidy(text: str) -> str:
    """Text as it looks: no stray spaces or invisible characters, and one form of each accent."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def narrow(text: str) -> str:
    """Full-width letters and digits as ASCII. NFKC would also turn 10² into 102."""
    return text.translate(_FULL_WIDTH)


def label(text: str) -> str:
    """A category's name. A spreadsheet or a column of floats saves the class 2 as 2.0."""
    return _WHOLE_WITH_POINT.sub(r"\1", tidy(text))


def fold(text: str) -> str:
    """What all spellings of one category or column name have in common."""
    return _FULL_STOP.sub("", label(narrow(text)).casefold())


def shown(text: str) -> str:
    """A user's text for a message: quoted, short, and unable to steer a terminal."""
    short = text if len(text) <= 60 else text[:57] + "..."
    return "'" + "".join(c if c.isprintable() else repr(c)[1:-1] for c in short) + "'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(figure: float, digits: int = 3) -> str:
    """Write a figure with this many significant digits, and commas between thousands."""
    return f"{float(f'{figure:.{digits}g}'):,.12g}"


def matches(texts: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    """Which texts the pattern matches from start to end."""
    return flags(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def flags(truths: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.array(truths.fill_null(False), dtype=bool)


def distinct(texts: pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    """The different texts, and each row's position among them."""
    encoded = pc.dictionary_encode(texts).combine_chunks()
    return encoded.dictionary, encoded.indices.to_numpy()
