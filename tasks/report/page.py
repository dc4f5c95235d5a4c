"""Render the page. The modules beside this one compute, and the templates hold the wording."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from tasks.history.ledger import accepting_command
from tasks.modelling.small_groups import SMALLEST_GROUP
from tasks.report import audit, formats, trend
from tasks.report.axis import Axis
from tasks.report.calibration import calibration_chart
from tasks.report.coefficients import coefficient_chart
from tasks.report.contents import Contents
from tasks.report.curve import tau_chart
from tasks.report.distributions import MOST_CELLS, distributions
from tasks.report.months import month_chart
from tasks.report.patterns import pattern_picture
from tasks.report.scores import column_errors, imputation_gain, pattern_errors, typical_factor


def render_report(contents: Contents) -> str:
    config, findings = contents.config, contents.findings
    return (
        templates()
        .get_template("page.html")
        .render(
            **vars(contents),
            **vars(findings),
            verdict=contents.verdict,
            decay=contents.decay_remedy,
            accepting_command=accepting_command(
                contents.day, contents.model_version if contents.refitted else None
            ),
            smallest_group=SMALLEST_GROUP,
            days=trend.days(contents),
            picture=pattern_picture(config, findings.coverage),
            tau_chart=tau_chart(findings.selection),
            distributions=distributions(contents),
            sample_size=MOST_CELLS,
            imputation_gain=imputation_gain(findings.imputation),
            column_errors=column_errors(config, findings.imputation),
            pattern_errors=pattern_errors(findings),
            typical_factor=typical_factor(config, findings.prediction_score),
            coefficients=coefficient_chart(config, contents.table, findings.prediction),
            suites=audit.suites(contents.checks),
            faults=audit.faults(contents.quarantine, contents.new_faults),
        )
    )


@cache
def templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("tasks.report"),
        autoescape=True,
        finalize=formats.visible,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        figure=formats.figure,
        amount=formats.amount,
        percent=formats.percent,
        whole=formats.whole,
        counted=formats.counted,
        short=formats.short,
        proportion=formats.proportion,
        signed=formats.signed,
        dated=formats.dated,
        month=formats.month,
        with_commands=formats.with_commands,
    )
    templates.globals.update(
        axis_around=Axis.around,
        calibration_chart=calibration_chart,
        month_chart=month_chart,
        error_change=trend.error_change,
        sparkline=trend.sparkline,
    )
    return templates
