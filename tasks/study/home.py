"""Where a study's Prefect and MLflow state lives."""

from pathlib import Path

from tasks.config import Config
from tasks.config.project import ProjectFolder


def home_of(output: Path, config: str | Path | None) -> ProjectFolder:
    """Return the user's project, or else the output folder as a project without sources."""
    if config is not None:
        return ProjectFolder.open(config)
    without_sources = Config.model_construct(name="study")  # type: ignore[call-arg]
    return ProjectFolder(output.resolve() / "ssi.yaml", without_sources)
