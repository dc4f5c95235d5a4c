"""A day's report: one HTML page with no script and no remote request."""

from tasks.report.contents import Contents, DeliveryLine
from tasks.report.page import render_report

__all__ = ["Contents", "DeliveryLine", "render_report"]
