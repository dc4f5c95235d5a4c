"""Write a day's table, quarantine, Data Docs and report into a folder."""

import logging
from pathlib import Path

from expectations.validator import Validator
from tasks.common.step import step
from tasks.history.ledger import QUARANTINE_FILE, REPORT_FILE
from tasks.history.results import Day
from tasks.report import render_report
from tasks.report.contents import Contents, DeliveryLine
from tasks.tables.writing import write_table

logger = logging.getLogger("ssi.steps")


@step("report")
def write_report(day: Day, validator: Validator, folder: Path) -> None:
    logger.info("Writing the report and logging to MLflow")
    day.fit.write_results(folder)
    write_table(day.quarantine, folder / QUARANTINE_FILE)
    validator.write(folder, f"{day.config.name} {day.date}")
    contents = Contents(
        config=day.config,
        day=day.date,
        findings=day.fit.findings,
        table=day.fit.table,
        checks=tuple(validator.checks),
        quarantine=day.quarantine,
        deliveries=tuple(
            DeliveryLine(feed.feed, it.delivery.file, it.rows, it.faults, it.delivery.sha256)
            for feed in day.feeds
            for it in feed.typings
        ),
        warnings=day.warnings + day.notes,
        input_hash=day.inputs.input_hash,
        version=day.inputs.version,
    )
    (folder / REPORT_FILE).write_text(render_report(contents), "utf-8")
