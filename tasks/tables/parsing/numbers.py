"""One column of text as numbers."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells import numbers
from ssi.cells.notation import readings
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import distinct, flags
from tasks.tables.parsing.number_forms import (
    NumberForm,
    NumberSurvey,
    plain_numbers,
    stored_among_text,
)
from tasks.tables.raw import RawTable


def parse_numbers(
    raw: RawTable,
    position: int,
    *,
    missing: Sequence[str] = (),
    decimal: str | None = None,
    form: NumberForm | None = None,
) -> Parsed:
    """Parse a column. If `raw` is only a chunk, give the whole column's `form`."""
    if form is None:
        survey = NumberSurvey(position, missing, decimal)
        survey.see(raw)
        form = survey.form(raw, [raw])
    cells = raw.cells[position]
    is_plain = form.odd_scale is None and (
        form.mark == "." or not pc.any(pc.match_substring(cells, ".")).as_py()
    )
    values = plain_numbers(cells, missing) if is_plain else None
    values, bad = _written(raw, position, missing, form) if values is None else (values, {})
    return numbers.without_missing(Parsed(values, bad, form.notes), missing, decimal)


def _written(
    raw: RawTable, position: int, missing: Sequence[str], form: NumberForm
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    texts, rows = distinct(raw.cells[position])
    read = readings(texts)
    is_gap = numbers.gaps_among(texts, read, missing)
    is_stored = stored_among_text(raw, position, texts, read)
    values = np.where(is_stored, read.with_point, read.under(form.mark))
    unread, is_read = np.isnan(values) & ~is_gap, ~np.isnan(values) & ~is_gap
    bad = {
        numbers.NOT_A_NUMBER: unread & ~read.is_number,
        numbers.OTHER_MARK: unread & read.is_number,
    }
    # Dropping the sign from $5 and €5, or from 12% and 0.12, would put two scales in a column.
    if form.unit:
        is_usual = flags(pc.is_in(read.units, pa.array(["", form.unit])))
        bad[numbers.other_unit(form.unit)] = is_read & ~is_usual
    if form.odd_scale is not None:
        is_odd = is_read & flags(pc.equal(read.units, form.odd_scale))
        bad[numbers.MIXED_SCALES] = is_odd & ((values != 0) | bool(form.odd_scale))
    values[np.logical_or.reduce([is_gap, *bad.values()])] = np.nan
    return values[rows], {reason: where[rows] for reason, where in bad.items() if where.any()}
