"""The picture of which sources know which records."""

from collections.abc import Sequence
from dataclasses import dataclass

from tasks.config import Config
from tasks.modelling.findings import Coverage, Pattern

MOST_PATTERNS = 16


@dataclass(frozen=True)
class Band:
    """One pattern, or several together."""

    rows: int
    labelled: int
    known: dict[str, float]  # the share of these records that each source knows
    absent: float  # the share of their cells that lie in absent blocks


@dataclass(frozen=True)
class PatternPicture:
    common: list[Band]
    rare: Band | None
    everyone: Band
    complete: int  # records that every source knows


def pattern_picture(config: Config, coverage: Coverage) -> PatternPicture:
    patterns = coverage.patterns
    rare = patterns[MOST_PATTERNS:]
    return PatternPicture(
        common=[_band(config, [pattern]) for pattern in patterns[:MOST_PATTERNS]],
        rare=_band(config, rare) if rare else None,
        everyone=_band(config, patterns),
        complete=sum(it.rows for it in patterns if len(it.sources) == len(config.sources)),
    )


def _band(config: Config, patterns: Sequence[Pattern]) -> Band:
    rows = sum(pattern.rows for pattern in patterns)
    knows = dict.fromkeys(config.sources, 0)
    for pattern in patterns:
        for source in pattern.sources:
            knows[source] += pattern.rows
    absent = sum((rows - knows[name]) * len(it.columns) for name, it in config.sources.items())
    return Band(
        rows=rows,
        labelled=sum(pattern.labelled for pattern in patterns),
        known={source: count / rows for source, count in knows.items()},
        absent=absent / (rows * len(config.covariates)),
    )
