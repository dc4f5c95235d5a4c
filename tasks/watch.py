"""Measure the model in use on today's records: its live figures, and their stability."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from ssi.numerics.threads import quiet_libraries
from tasks.common.step import step
from tasks.config import Config
from tasks.history.stored_day import stored_day
from tasks.live.figures import Watched
from tasks.live.plan import Plan
from tasks.live.watching import Challenger, Watch
from tasks.modelling.fit import Fit
from tasks.records.record_table import RecordTable
from tasks.tracking import Tracker
from tasks.warehouse import IngestedSource, deliveries_of

logger = logging.getLogger("ssi.steps")


@step("watch the model in use")
def watch(
    tracker: Tracker,
    config: Config,
    sources: Sequence[IngestedSource],
    table: RecordTable,
    plan: Plan,
    fit: Fit,
) -> Watched:
    """On a fit day, `fit` is the challenger."""
    # A figure that overflows is left out.
    with ExitStack() as stack, quiet_libraries(), np.errstate(all="ignore"):
        its_day, challengers_day = (
            stack.enter_context(stored_day(tracker, one.version)) if one else None
            for one in (plan.in_use, plan.challenger)
        )
        if its_day is None:
            return Watched()
        logger.info(
            "Measuring version %d on the responses that are new to it", its_day.version.number
        )
        challenger = Challenger(fit.model, fit.evaluation_model) if plan.refits else None
        if challengers_day and (tested := challengers_day.fit.evaluation_model()):
            challenger = Challenger(challengers_day.fit.model, tested, challengers_day)
        delivered = {delivery.label: delivery.day for delivery in deliveries_of(sources)}
        watching = Watch(config, table, its_day, delivered)
        return Watched(*watching.live(challenger), watching.stability())
