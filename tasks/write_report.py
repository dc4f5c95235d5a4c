"""Write a day's table, quarantine, Data Docs and report into a folder."""

import logging
from pathlib import Path

from expectations.validator import Validator
from tasks.common.step import step
from tasks.history.ledger import QUARANTINE_FILE, REPORT_FILE
from tasks.history.origins import write_origins
from tasks.history.results import Results
from tasks.report import render_report
from tasks.report.contents import Contents, DeliveryLine
from tasks.tables.writing import write_table

logger = logging.getLogger("ssi.steps")


@step("report")
def write_report(results: Results, validator: Validator, folder: Path) -> None:
    logger.info("Writing the report and logging to MLflow")
    results.fit.write_results(folder)
    write_origins(results.records, folder)
    write_table(results.quarantine, folder / QUARANTINE_FILE)
    validator.write(folder, f"{results.config.name} {results.date}")
    contents = Contents(
        config=results.config,
        day=results.date,
        findings=results.fit.findings,
        table=results.fit.table,
        checks=tuple(validator.checks),
        quarantine=results.quarantine,
        deliveries=tuple(
            DeliveryLine(feed.feed, it.delivery.file, it.rows, it.faults, it.delivery.sha256)
            for feed in results.feeds
            for it in feed.typings
        ),
        warnings=results.warnings + results.notes,
        input_hash=results.inputs.input_hash or "",
        version=results.inputs.version,
    )
    (folder / REPORT_FILE).write_text(render_report(contents), "utf-8")
