"""Take a person's values out of a day's ledger entry and validation results."""

import json
from dataclasses import replace

from tasks.erasure import old_days
from tasks.history.ledger import Summary
from tasks.modelling.small_groups import Levels, mask_levels

WITHHELD = (
    '<!doctype html><meta charset="utf-8"><title>Withheld</title>\n'
    "<p>This page showed a value of someone who was erased. Run the day again for a new page.\n"
)

# The settings that hold observed values, by kind of expectation. Only old days have a value_set.
_OBSERVED = {
    "expect_column_values_to_be_between": {"min_value": None, "max_value": None},
    "expect_column_values_to_be_in_set": {"value_set": None},
}


def summary_without_values(summary: Summary, levels: Levels) -> Summary:
    """Put each sentence's form without values in its place, and mask these levels in it."""
    if summary.warnings_without_values is None:
        return old_days.masked_summary(summary)
    warnings = mask_levels(summary.warnings_without_values, levels)
    attention = mask_levels(summary.attention_without_values, levels)
    [headline] = mask_levels([summary.headline], levels)
    return replace(
        summary,
        warnings=warnings,
        warnings_without_values=warnings,
        attention=attention,
        attention_without_values=attention,
        error=summary.error and headline,
        headline=headline,
    )


def validation_without_ranges(text: str) -> str:
    """Remove each column's least and greatest value from the imputed table's checks."""
    suites = json.loads(text)
    for result in suites.get("imputed", {}).get("results", ()):
        expectation = result["expectation_config"]
        expectation["kwargs"] |= _OBSERVED.get(expectation["type"], {})
    return json.dumps(suites)
