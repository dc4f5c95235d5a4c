"""The picture of which sources have which records."""

from collections.abc import Sequence
from dataclasses import dataclass

from tasks.config import Config
from tasks.modelling.findings import Coverage, Pattern

MOST_PATTERNS = 16


@dataclass(frozen=True)
class PatternBand:
    """One pattern, or several together."""

    rows: int
    labelled: int
    known: dict[str, float]  # the share of these records that each source has
    absent: float  # the share of their cells that lie in absent blocks


@dataclass(frozen=True)
class PatternPicture:
    widths: dict[str, int]  # the columns of each source that has any; a link table has none
    common: list[PatternBand]
    rare: PatternBand | None
    everyone: PatternBand
    complete: int  # records that every source has


def pattern_picture(config: Config, coverage: Coverage) -> PatternPicture:
    patterns = coverage.patterns
    rare = patterns[MOST_PATTERNS:]
    widths = {name: width for name in config.sources if (width := len(config.covariates_of(name)))}
    return PatternPicture(
        widths=widths,
        common=[_band(widths, [pattern]) for pattern in patterns[:MOST_PATTERNS]],
        rare=_band(widths, rare) if rare else None,
        everyone=_band(widths, patterns),
        complete=sum(pattern.rows for pattern in patterns if widths.keys() <= set(pattern.sources)),
    )


def _band(widths: dict[str, int], patterns: Sequence[Pattern]) -> PatternBand:
    rows = sum(pattern.rows for pattern in patterns)
    knows = dict.fromkeys(widths, 0)
    for pattern in patterns:
        for source in widths.keys() & pattern.sources:
            knows[source] += pattern.rows
    absent = sum((rows - knows[name]) * width for name, width in widths.items())
    return PatternBand(
        rows=rows,
        labelled=sum(pattern.labelled for pattern in patterns),
        known={source: count / rows for source, count in knows.items()},
        absent=absent / (rows * sum(widths.values())),
    )
