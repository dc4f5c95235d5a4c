"""A day's report: one HTML page with no script and no remote request."""

from tasks.report.contents import Champion, Contents, DayLine, DeliveryLine, Standing
from tasks.report.page import render_report

__all__ = ["Champion", "Contents", "DayLine", "DeliveryLine", "Standing", "render_report"]
