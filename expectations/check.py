"""The outcome of one expectation, in words that a report can show."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    suite: str  # "source card", "records" or "imputed"
    claim: str  # "credit_min is at least 0"
    passed: bool
    fatal: bool  # whether a failure stops the run, or only warns
    found: str = ""  # for a failure: "3 of 120 values are not"

    @property
    def complaint(self) -> str:
        return f"Expected that {self.claim}; {self.found}."
