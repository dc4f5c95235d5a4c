"""The files of SAS, Stata and SPSS, with their value labels and declared missing values."""

import datetime as dt
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyreadstat

from ssi.cells.spelling import shown
from tasks.common.errors import DataError, Place
from tasks.config.reading import ReadOptions
from tasks.tables import limits
from tasks.tables.choices import UndecidedError
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.encoding import FALLBACK_ENCODING, note_on_guess
from tasks.tables.formats.to_text import from_batches, text_of
from tasks.tables.parsing.codes import special_codes

_READERS: dict[str, Callable[..., Any]] = {
    "xpt": pyreadstat.read_xport,
    "sas7bdat": pyreadstat.read_sas7bdat,
    "dta": pyreadstat.read_dta,
    "sav": pyreadstat.read_sav,
    "por": pyreadstat.read_por,
}
_XPT_RECORD_BYTES = 80
# The library knows only the commonest of the display formats that make a number a date.
_DATE_FORMAT = re.compile(r"%-?t?d.*|(MONYY|YYQ|YYMM|YYMON|MMYY|WORDDAT|JULIAN|MOYR|QYR|WKYR).*")
_TIMESTAMP_FORMAT = re.compile(r"%-?t[cC].*")
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}
_NO_ANSWER = re.compile(r"refus|n.t know|missing|not app|inapp|no answer|^(dk|n/?a|iap)$", re.I)


def read_statistical(
    file: IO[bytes], kind: str, options: ReadOptions, name: str, catalog: Path | None
) -> ChunkedTable:
    if kind in ("xpt", "por"):
        _check_is_whole(file.read(), kind, name)
    read = partial(_read, file, kind, name, catalog if options.value_labels else None)
    guessed = None
    try:
        frame, about = read(options.encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and not re.search("encod|charac", str(error)):
            raise
        if options.encoding:
            reason = f"cannot be read as {options.encoding}."
            raise UndecidedError(reason, Place(name), "encoding", names_file=True) from None
        frame, about = read(guessed := FALLBACK_ENCODING)

    notes = list(note_on_guess(name, guessed))
    arrays, kinds = [], []
    for column, values in frame.items():
        labels = about.variable_value_labels.get(column, {}) if options.value_labels else {}
        array, stored = _array(values, about)
        if _is_labelled(values, labels):
            array, stored = _labelled(values, labels), "category"
        elif labels and stored == "number":
            notes += _undeclared_gaps(values, labels, Place(name, column=column))
        arrays.append(array)
        kinds.append(stored)
    table = pa.table(arrays, names=list(frame.columns))
    chunks = from_batches(table.to_batches(65_536), table.schema, name, limits.AT_ONCE)
    stored_as = [own or chunks.outline.stored_as(at) for at, own in enumerate(kinds)]
    return chunks.described(notes=tuple(notes)).hinted(stored=stored_as, guessed_encoding=guessed)


def _check_is_whole(content: bytes, kind: str, name: str) -> None:
    """These formats count no rows, so the library would not notice a cut or a second table."""
    is_cut = len(content) % _XPT_RECORD_BYTES if kind == "xpt" else content.rstrip()[-1:] != b"Z"
    if is_cut:
        raise EOFError("it ends in the middle of a record")
    if (tables := content.count(b"HEADER RECORD*******MEMB")) > 1:
        raise DataError.of_file(name, f"holds {tables} tables. Export each to a file of its own.")


def _read(
    file: IO[bytes], kind: str, name: str, catalog: Path | None, encoding: str | None
) -> tuple[pd.DataFrame, Any]:
    """Declared missing values, and the lettered ones of SAS and Stata, come back as gaps."""
    given: dict[str, Any] = {"encoding": encoding} if encoding and kind != "por" else {}
    file.seek(0)
    _, about = _READERS[kind](file, metadataonly=True, **given)
    rows, width = max(about.number_rows or 0, 0), about.number_columns
    within = limits.AT_ONCE
    within.check_shape(name, rows, width)
    within.check_size(name, rows * sum(about.variable_storage_width.values()), unpacked=True)
    formats = set(filter(None, about.original_variable_types.values()))
    # The library looks up a format of SAS or SPSS without its width.
    formats |= {_without_width(form) for form in formats if not form.startswith("%")}
    file.seek(0)
    frame, about = _READERS[kind](
        file,
        row_limit=0 if rows else min(within.rows, within.cells // max(width, 1)) + 1,
        extra_date_formats=list(filter(_DATE_FORMAT.fullmatch, formats)),
        extra_datetime_formats=list(filter(_TIMESTAMP_FORMAT.fullmatch, formats)),
        **given,
    )
    if catalog and kind == "sas7bdat":
        sets = pyreadstat.read_sas7bcat(catalog, **given)[1].value_labels
        by_name = {_without_width(form): labels for form, labels in sets.items()}
        about.variable_value_labels = {
            column: by_name.get(_without_width(form), {})
            for column, form in about.variable_to_label.items()
        }
    return frame, about


def _without_width(display_format: str) -> str:
    return display_format.rstrip("0123456789.")


def _array(values: pd.Series, about: Any) -> tuple[pa.Array, str | None]:
    """The values, and how they were stored if their type does not say it."""
    array = pa.array(values, from_pandas=True)
    if not (pa.types.is_floating(array.type) or pa.types.is_integer(array.type)):
        return array, None
    period = re.match("%-?t([wmqh])", about.original_variable_types[values.name] or "")
    if period:
        names = values.map(partial(_period, unit=period[1]), na_action="ignore")
        return pa.array(names, pa.string(), from_pandas=True), "period"
    if about.readstat_variable_types[values.name] == "float" and (values.dropna() % 1).any():
        array = array.cast(pa.float32())  # As a double, Stata's 0.1 is 0.10000000149.
    # These programs store counts as floats too, so the type does not speak against whole numbers.
    return array, "number"


def _period(count: float, unit: str) -> str:
    """As Stata shows it, such as 2026q1."""
    years, within = divmod(int(count), _STATA_PERIODS[unit])
    return f"{1960 + years}{unit}{within + 1}"


def _is_labelled(values: pd.Series, labels: dict[Any, str]) -> bool:
    """An amount with a labelled code, or a scale with labelled ends, stays a number."""
    found = set(values.dropna().unique()) - {""} if labels else set()
    if any(isinstance(value, dt.date) for value in found):
        return False
    answers = {value for value in found if not _NO_ANSWER.search(labels.get(value, ""))}
    return 3 * len(answers & labels.keys()) > 2 * len(answers)


def _labelled(values: pd.Series, labels: dict[Any, str]) -> pa.Array:
    codes, found = pd.factorize(values)
    names = [labels.get(value) or text_of(value) for value in found.tolist()]
    return pa.DictionaryArray.from_arrays(codes, pa.array(names, pa.string()), mask=codes < 0)


def _undeclared_gaps(values: pd.Series, labels: dict[Any, str], place: Place) -> list[str]:
    """Codes that only their label gives away. The commands name those that stand apart."""
    numbers = values.astype(float).to_numpy()
    evident = {float(code.text) for code in special_codes(numbers)}
    return [
        f"{place}: {text_of(value)} is labelled {shown(label)}, but the file does not declare it "
        "missing. It counts as a number unless 'missing' lists it."
        for value, label in labels.items()
        if _NO_ANSWER.search(label) and value not in evident and (numbers == value).any()
    ]
