"""The criterion that chose τ, over the values that were tried."""

from dataclasses import dataclass

from tasks.modelling.findings import Selection
from tasks.report.axis import Axis
from tasks.report.formats import is_known


@dataclass(frozen=True)
class TauChart:
    across: Axis
    up: Axis
    points: list[tuple[float, float]]  # in percent, from the top left
    chosen: tuple[float, float] | None


def tau_chart(selection: Selection) -> TauChart | None:
    curve = {tau: value for tau, value in sorted(selection.tau_curve) if is_known(value)}
    if len(curve) < 2:
        return None
    across, up = Axis.around(list(curve)), Axis.around(list(curve.values()), margin=0.12)
    points = {tau: (across.at(tau), round(100 - up.at(value), 1)) for tau, value in curve.items()}
    chosen = None if selection.tau is None else points.get(selection.tau)
    return TauChart(across, up, list(points.values()), chosen)
