"""Write a day's findings, quarantine, Data Docs and report into a folder."""

import logging
from pathlib import Path

from expectations.validator import Validator
from tasks.common.step import step
from tasks.config.day_files import QUARANTINE_FILE, REPORT_FILE
from tasks.history.ledger import Summary
from tasks.report import Champion, Contents, DayLine, DeliveryLine, Standing, render_report
from tasks.tables.writing import write_table
from tasks.verdict.results import Results

logger = logging.getLogger("ssi.steps")


@step("report")
def write_report(results: Results, validator: Validator, folder: Path) -> None:
    logger.info("Writing the report and logging to MLflow")
    results.fit.write_results(folder)
    write_table(results.quarantine, folder / QUARANTINE_FILE)
    validator.write(folder, f"{results.config.name} {results.date}")
    contents = Contents(
        config=results.config,
        day=results.date,
        findings=results.fit.findings,
        table=results.fit.table,
        filled=results.filled,
        checks=tuple(validator.checks),
        quarantine=results.quarantine.assign(is_new=results.verdict.is_new_fault),
        deliveries=tuple(
            DeliveryLine(source.name, one.delivery.file, one.rows, one.faults, one.delivery.sha256)
            for source in results.sources
            for one in source.typed_deliveries
        ),
        warnings=results.warnings + results.notes,
        input_hash=results.inputs.input_hash or "",
        version=results.inputs.version,
        standing=_standing(results),
        rules=tuple(results.fit.imputer.rules_),
        links=results.records.links,
        undecided=results.records.undecided,
        immature=results.records.immature,
    )
    (folder / REPORT_FILE).write_text(render_report(contents), "utf-8")


def _standing(results: Results) -> Standing:
    verdict, champion = results.verdict, results.verdict.champion
    return Standing(
        attention=verdict.attention(),
        promoted=verdict.promoted,
        reason=verdict.reason,
        champion=Champion(champion.number, champion.day) if champion else None,
        earlier=tuple(map(_day_line, verdict.earlier)),
        stability=results.stability,
    )


def _day_line(summary: Summary) -> DayLine:
    figures = {"rows": summary.rows, "missing_rate": summary.missing_rate, **summary.metrics}
    needs_attention = summary.verdict == "attention"
    return DayLine(summary.date, figures, summary.method, summary.warnings, needs_attention)
