"""Put the study's page together, in the style of the daily report."""

from importlib.metadata import version

import pandas as pd
from jinja2 import ChoiceLoader, PackageLoader

from ssi.study import design
from ssi.study.published import TABLE_5
from ssi.study.summary import split_table
from tasks.report.page import templates
from tasks.study.charts import figure_1, theorem_charts
from tasks.study.tables import TABULATED, parts_of


def render_study(scores: pd.DataFrame) -> str:
    shared = templates()
    assert shared.loader is not None
    environment = shared.overlay(loader=ChoiceLoader([PackageLoader("tasks.study"), shared.loader]))
    real = scores[~scores["setting"].isin(design.SIMULATIONS)]
    theorems = scores[scores["setting"] == design.THEOREMS]
    return environment.get_template("study.html").render(
        version=version("ssi-pipeline"),
        jobs=len(scores),
        cpu_minutes=scores["cpu_seconds"].sum() / 60,
        labels=design.METHODS,
        simulations=design.SIMULATIONS,
        tabulated=TABULATED,
        parts=parts_of(scores),
        figure_1=figure_1(scores),
        theorems=theorem_charts(scores),
        theorem_replications=min(theorems.groupby(["mechanism", "n"]).size(), default=0),
        real_tables={key: split_table(group) for key, group in real.groupby(["setting", "n"])},
        table_5=TABLE_5,
    )
