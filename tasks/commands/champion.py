"""Choose the champion by hand: promote a version, pin one, or release the pin."""

from tasks.common.errors import UsageError
from tasks.config.project import ProjectFolder
from tasks.history.stores import open_tracker
from tasks.tracking import Pin, Registry, Version


def accept(project: ProjectFolder, number: int) -> Version:
    """Make a version the champion, so that later days are compared with its day."""
    with project.lock():
        registry = Registry(open_tracker(project))
        version = registry.version(number)
        if Pin(registry).holds() and (champion := registry.champion()):
            raise UsageError(
                f"Version {champion.number} is pinned. Run 'ssi pin --release' first, "
                f"or 'ssi pin {number}' to move the pin."
            )
        registry.set_champion(version)
        registry.explain(version, "accepted", "Promoted: with 'ssi promote'.")
    return version


def pin(project: ProjectFolder, number: int) -> Version:
    with project.lock():
        return Pin(Registry(open_tracker(project))).set(number)


def release(project: ProjectFolder) -> None:
    with project.lock():
        Pin(Registry(open_tracker(project))).release()
