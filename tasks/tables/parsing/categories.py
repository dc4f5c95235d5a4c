"""One column of text as categories, each with one spelling."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ssi.cells.spelling import GAP_WORDS, SPREADSHEET_ERRORS, distinct, fold, label, shown
from tasks.tables.parsing.numbers import Parsed


def parse_categories(
    cells: pa.ChunkedArray, *, levels: Sequence[str] | None = None, missing: Sequence[str] = ()
) -> Parsed:
    """A declared level is kept even if it is called NA. Without levels, any other text is one."""
    different, rows = distinct(cells)
    texts = different.to_pylist()
    folded = [fold(text) for text in texts]
    gaps = GAP_WORDS | {fold(code) for code in missing}
    if levels is None:
        names = _usual_spellings(texts, folded, np.bincount(rows, minlength=len(texts)))
        names = {it: name for it, name in names.items() if it not in gaps | SPREADSHEET_ERRORS}
        reason = "is a spreadsheet's error, not a category"
    else:
        names = {fold(level): level for level in levels}
        listed = ", ".join(map(shown, levels[:8])) + (", …" if levels[8:] else "")
        reason = f"is not one of the levels {listed}"
    unknown = np.array([it not in names and it not in gaps for it in folded], dtype=bool)
    # Two declared levels may fold to the same; each still matches its own spelling.
    exact = set(levels or ())
    found = [
        text if text in exact else names.get(it) for text, it in zip(texts, folded, strict=True)
    ]
    values = pa.array(found, pa.string()).take(rows)
    return Parsed(values, {reason: unknown[rows]} if unknown.any() else {})


def _usual_spellings(texts: list[str], folded: list[str], counts: np.ndarray) -> dict[str, str]:
    """The commonest spelling of each category. Ties do not depend on the order of the rows."""
    uses: dict[tuple[str, str], int] = {}
    for text, common, count in zip(texts, folded, counts.tolist(), strict=True):
        spelling = (common, label(text))
        uses[spelling] = uses.get(spelling, 0) + count
    return dict(
        sorted(uses, key=lambda spelling: (uses[spelling], spelling[1].isascii(), spelling))
    )
