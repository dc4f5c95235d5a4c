"""A day's report: one HTML page with no script and no remote request.

That is why the charts are our own, in CSS and inline SVG. The page is forwarded by mail, opened
offline and shown in MLflow's sandbox, while Plotly, Vega and Bokeh need a script. Matplotlib's
pictures need none, but their text shrinks with them on a narrow screen.
"""

from tasks.report.contents import Contents
from tasks.report.page import render_report

__all__ = ["Contents", "render_report"]
