"""Clean the days that releases up to 0.2.0 stored, by editing their finished text.

Those days have no report.json to render the page from, and no sentences without values.
"""

import html
import re
from dataclasses import replace

from tasks.erasure.masking import MASK, masked
from tasks.history.ledger import Summary

_SENTENCE = re.compile(r"(?<=<li>)[^<]*(?=</li>)")
_QUARANTINE = re.compile(r'<section id="quarantine">.*?</section>', re.DOTALL)
_CELL = re.compile(r"(?<=<code>)[^<]*(?=</code>)")
_MONITORS = re.compile(r'(<section id="monitors">.*?</h2>).*?(?=</section>)', re.DOTALL)
_MONITORS_REMOVED = (
    '<p class="lead">An erasure removed this section, as it named a group small enough to be one '
    "person. findings.json has the other groups.</p>"
)


def masked_summary(summary: Summary) -> Summary:
    # A failure's headline is its error without values. The first release wrote none.
    return replace(
        summary,
        warnings=tuple(dict.fromkeys(map(masked, summary.warnings))),
        attention=tuple(map(masked, summary.attention)),
        error=summary.error and (summary.headline or masked(summary.error)),
    )


def masked_report(page: str, *, faults: bool, monitors: bool) -> str | None:
    """Mask the verdict and the warnings, and if asked the bad cells and the monitored levels.

    Returns None for a page whose layout is unknown.
    """
    opening, main, sections = page.partition("<main>")
    if not _QUARANTINE.search(sections):
        return None
    opening = _SENTENCE.sub(lambda sentence: _masked_html(sentence[0]), opening)
    if faults:
        sections = _QUARANTINE.sub(lambda section: _CELL.sub(MASK, section[0]), sections)
    if monitors:
        sections = _MONITORS.sub(lambda section: section[1] + _MONITORS_REMOVED, sections)
    return opening + main + sections


def _masked_html(text: str) -> str:
    sentence = html.unescape(text)
    return text if masked(sentence) == sentence else html.escape(masked(sentence))
