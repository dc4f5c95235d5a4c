"""A day's texts without what they may quote of a row: its ledger entry, report and validation."""

import html
import json
import re
from dataclasses import replace

from tasks.erasure.masking import MASK, masked
from tasks.history.ledger import Summary

WITHHELD = (
    '<!doctype html><meta charset="utf-8"><title>Withheld</title>\n'
    "<p>This page showed a value of someone who was erased. Run the day again to make it anew.\n"
)

_SENTENCE = re.compile(r"(?<=<li>)[^<]*(?=</li>)")
_QUARANTINE = re.compile(r'<section id="quarantine">.*?</section>', re.DOTALL)
_CELL = re.compile(r"(?<=<code>)[^<]*(?=</code>)")
_OBSERVED = {
    "expect_column_values_to_be_between": {"min_value": None, "max_value": None},
    "expect_column_values_to_be_in_set": {"value_set": None},
}


def masked_summary(summary: Summary) -> Summary:
    """A failure's headline is its error without values. The first release wrote none."""
    return replace(
        summary,
        warnings=tuple(dict.fromkeys(map(masked, summary.warnings))),
        attention=tuple(map(masked, summary.attention)),
        error=summary.error and (summary.headline or masked(summary.error)),
    )


def masked_report(page: str, *, with_faults: bool) -> str:
    """Warnings and the verdict stand before <main>. A page of another build is withheld whole."""
    top, main, rest = page.partition("<main>")
    if not _QUARANTINE.search(rest):
        return WITHHELD
    top = _SENTENCE.sub(lambda found: _masked_html(found[0]), top)
    if with_faults:
        rest = _QUARANTINE.sub(lambda found: _CELL.sub(MASK, found[0]), rest)
    return top + main + rest


def validation_without_ranges(text: str) -> str:
    """The imputed table's checks name each column's least and greatest value, or its levels."""
    suites = json.loads(text)
    for result in suites.get("imputed", {}).get("results", ()):
        expectation = result["expectation_config"]
        expectation["kwargs"] |= _OBSERVED.get(expectation["type"], {})
    return json.dumps(suites)


def _masked_html(text: str) -> str:
    sentence = html.unescape(text)
    return text if masked(sentence) == sentence else html.escape(masked(sentence))
