"""What the errors that the commands print are measured in."""

from pathlib import Path

IMPUTATION_UNIT = "squared error over the variance"


def prediction_unit(config: Path) -> str:
    """Return the name of the project's loss, such as 'mean squared error of log income'."""
    from tasks.config.project import ProjectFolder

    response = ProjectFolder.open(config).config.response
    if response.is_category:
        return "log loss"
    return f"mean squared error of {'log ' if response.transform == 'log' else ''}{response.column}"


def error_legend(config: Path) -> str:
    """Return the line that goes under a table of days."""
    return (
        f"Imputation: {IMPUTATION_UNIT}. Prediction: {prediction_unit(config)}. Lower is better.\n"
        "Both are from when the model was fitted. Live: the model in use, on responses new to it."
    )
