"""The pipeline from Python: `Project` does what the `ssi` command does."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ssi_pipeline.shadowing import require_own_packages

if TYPE_CHECKING:
    from flows.api import Project
    from tasks.common.errors import DataError, PipelineError, UsageError

__all__ = ["DataError", "PipelineError", "Project", "UsageError"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command can put its import path in order before."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_own_packages()
    return getattr(import_module("flows.api" if name == "Project" else "tasks.common.errors"), name)
