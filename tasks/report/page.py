"""Render the page. The modules beside this one compute, and the templates hold the wording."""

from collections.abc import Callable
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from tasks.config import Config
from tasks.history.ledger import accepting_command
from tasks.modelling.small_groups import SMALLEST_GROUP
from tasks.report import audit, formats, trend
from tasks.report.axis import Axis
from tasks.report.calibration import calibration_chart
from tasks.report.coefficients import coefficient_chart
from tasks.report.contents import Contents
from tasks.report.curve import tau_chart
from tasks.report.distributions import MOST_CELLS, distributions
from tasks.report.formula import formula_chart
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
            named=column_namer(config),
            verdict=contents.verdict,
            decay=contents.decay_remedy,
            accepting_command=accepting_command(
                contents.day, contents.model_version, keeps_champion=contents.keeps_champion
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


def column_namer(config: Config) -> Callable[[str], str]:
    """Return a function that gives a column, or a term such as `region=north`, its label."""
    dates = (name for source in config.sources.values() for name in source.dates)
    # The models see a date as the days before the decision.
    labels = {name: f"days since {name}" for name in dates if "days" not in name.lower()}
    labels |= config.labels

    def named(term: str) -> str:
        column, _, level = term.partition("=")
        return labels.get(term) or (f"{labels[column]}: {level}" if column in labels else term)

    return named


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
        p_value=formats.p_value,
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
        formula_chart=formula_chart,
        month_chart=month_chart,
        error_change=trend.error_change,
        sparkline=trend.sparkline,
    )
    return templates
