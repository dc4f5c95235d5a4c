"""The observed outcome against the prediction, band by band, on two equal scales."""

from collections.abc import Sequence
from dataclasses import dataclass

from tasks.modelling.assessment.figures import Band, Quality
from tasks.report.axis import Axis
from tasks.report.formats import is_known


@dataclass(frozen=True)
class Mark:
    """In percent, from the top left."""

    across: float
    down: float
    interval: tuple[float, ...]
    spread: tuple[float, ...]


@dataclass(frozen=True)
class CalibrationChart:
    axis: Axis
    marks: list[Mark]


def calibration_chart(quality: Quality, beside: Sequence[Quality] = ()) -> CalibrationChart | None:
    """The chart of `quality`, on a scale that it shares with the charts `beside` it."""
    if len(quality.bands) < 2:
        return None
    values = [value for one in (quality, *beside) for band in one.bands for value in _values(band)]
    if not is_known(max(values) - min(values)):
        return None
    axis = Axis.of_outcomes(values, is_rate=quality.bands[0].spread is None)

    def down(*values: float | None) -> tuple[float, ...]:
        return tuple(round(100 - axis.at(value), 1) for value in values if is_known(value))

    marks = [
        Mark(
            axis.at(band.predicted),
            down(band.observed.value)[0],
            down(band.observed.low, band.observed.high),
            down(*band.spread or ()),
        )
        for band in quality.bands
    ]
    return CalibrationChart(axis, marks)


def _values(band: Band) -> list[float]:
    observed = band.observed
    values = (band.predicted, observed.value, observed.low, observed.high, *(band.spread or ()))
    return [value for value in values if is_known(value)]
