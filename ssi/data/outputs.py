"""The names of the columns that we add to a user's own."""

PREDICTION = "prediction"
LOW = "low"
HIGH = "high"
LIMIT = "limit"
MODEL_VERSION = "model_version"
PROBABILITY_PREFIX = "probability_"
WARNINGS = "warnings"
POINTS = "points"
DECISION = "decision"

# Beside the key and the prediction, in what `ssi score` writes.
SCORE_ONLY = (LOW, HIGH, LIMIT, MODEL_VERSION)
# After all other columns of the scores, and of a day's table.
LAST = (POINTS, DECISION)


def flag_of(covariate: str) -> str:
    """The column that says which of a covariate's cells were imputed."""
    return f"{covariate}_imputed"


def bound_of(covariate: str) -> str:
    """The column with the bounds, such as <5, within which some of its cells were imputed."""
    return f"{covariate}_imputed_within"


def code_of(covariate: str) -> str:
    """The column that says why a number with codes has no value."""
    return f"{covariate}_code"


def reason(rank: int) -> str:
    return f"reason_{rank}"


def reason_text(rank: int) -> str:
    return f"reason_text_{rank}"


def effect(rank: int) -> str:
    return f"effect_{rank}"


def precedes_version(score_column: str) -> bool:
    """Whether a column of the scores stands before the model's version in `ssi score`'s file."""
    return is_published(score_column) or score_column in (LOW, HIGH)


def is_published(score_column: str) -> bool:
    """Whether a column of the scores is also in a day's table."""
    return score_column == PREDICTION or score_column.startswith(PROBABILITY_PREFIX)
