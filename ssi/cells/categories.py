"""One column of text as categories, each with one spelling."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ssi.cells.gaps import gap_signs, signs_with_kin
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import SPREADSHEET_ERRORS, counted, distinct, fold, label, shown, tidy


def parse_categories(
    cells: pa.ChunkedArray,
    *,
    levels: Sequence[str] | None = None,
    missing: Sequence[str] = (),
    keep: Sequence[str] = (),
    place: object = None,
    weights: Sequence[int] | None = None,
) -> Parsed:
    """Parse `cells` as categories. Without `levels`, any text that is not a gap is a level.

    A declared level, or a sign in `keep`, is kept even if it looks like a gap, as NA does.
    Given the column's `place`, a note counts the signs that were read as gaps although `missing`
    does not list them. `weights` says how many cells each stands for.
    """
    different, rows = distinct(cells)
    texts = different.to_pylist()
    folded = [fold(text) for text in texts]
    counts = np.bincount(rows, weights, len(texts)).astype(np.int64)
    declared = {fold(code) for code in missing}
    gaps = gap_signs(levels or (*keep, *signs_with_kin(folded))) | declared
    if levels is None:
        names = _usual_spellings(texts, folded, counts)
        names = {
            form: name for form, name in names.items() if form not in gaps | SPREADSHEET_ERRORS
        }
        reason = "is a spreadsheet's error, not a category"
    else:
        names = {fold(level): level for level in levels}
        listed = ", ".join(map(shown, levels[:8])) + (", …" if levels[8:] else "")
        reason = f"is not one of the levels {listed}"
    unknown = np.array([form not in names and form not in gaps for form in folded], dtype=bool)
    # Two declared levels may fold to the same; each still matches its own spelling.
    exact = set(levels or ())
    cell_levels = [
        text if text in exact else names.get(form) for text, form in zip(texts, folded, strict=True)
    ]
    values = pa.array(cell_levels, pa.string()).take(rows)
    signs: Counter[str] = Counter()
    for text, common, count in zip(texts, folded, counts.tolist(), strict=True):
        if common and common in gaps and common not in declared:
            signs[tidy(text)] += count
    notes = (_note_on(signs, place),) if signs and place else ()
    return Parsed(values, {reason: unknown[rows]} if unknown.any() else {}, notes, tuple(signs))


def _note_on(signs: Counter[str], place: object) -> str:
    each = [f"{shown(sign)} ({counted(count, 'cell')})" for sign, count in sorted(signs.items())]
    return (
        f"{place}: read {' and '.join(each)} as a gap. If it is a category, list it under "
        "'levels', or use --keep for init and impute."
    )


def _usual_spellings(texts: list[str], folded: list[str], counts: np.ndarray) -> dict[str, str]:
    """The commonest spelling of each category. Ties do not depend on the order of the rows."""
    uses: dict[tuple[str, str], int] = {}
    for text, common, count in zip(texts, folded, counts.tolist(), strict=True):
        spelling = (common, label(text))
        uses[spelling] = uses.get(spelling, 0) + count
    return dict(
        sorted(uses, key=lambda spelling: (uses[spelling], spelling[1].isascii(), spelling))
    )
