"""A pin, which keeps one version the champion.

It is a tag on the registered model. A note in the project's folder repeats it, so that we can warn
if the pin is lost with the model, its name or the store.
"""

import json

from tasks.common import folders
from tasks.tracking.registry import Registry, Version

_TAG = "pinned"


class Pin:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._note = registry.tracker.project.state / "pin.json"

    def holds(self) -> bool:
        champion = self._registry.champion()
        return champion is not None and champion.number == self._tagged()

    def set(self, number: int) -> Version:
        version = self._registry.version(number)
        self._registry.tag(_TAG, str(number))
        self._registry.set_champion(version)
        self.settle()
        return version

    def release(self) -> None:
        if self._tagged() is not None:
            self._registry.tag(_TAG, None)
        self._note.unlink(missing_ok=True)

    def settle(self) -> None:
        """Write the note, or clear a pin that was lost. Call it after reporting `loss`."""
        if not self.holds():
            self.release()
        elif self._noted() != (pin := (self._registry.name, self._tagged())):
            with folders.drafted(self._note) as draft:
                draft.write_text(json.dumps(pin))

    def loss(self, former_name: str | None) -> str | None:
        """A warning, if a version was pinned and is no longer.

        `former_name` is the project's name on its last day, for a pin that has no note.
        """
        name, tagged = self._registry.name, self._tagged()
        pinned_name, number = self._noted() or (name, tagged)
        if number is None and former_name not in (None, name):
            former = Pin(Registry(self._registry.tracker, former_name))
            pinned_name, number = former_name or name, former._tagged()
        if number is None or (self.holds() and (pinned_name, number) == (name, tagged)):
            return None
        if pinned_name != name:
            cause = f"the project is now called {name}"
        elif self._registry.find(number) is None:
            cause = "that version is no longer in MLflow"
        else:
            cause = "the champion or its pin was changed in MLflow"
        outcome = (
            f"Version {tagged} is pinned instead."
            if self.holds()
            else "New models may become the champion until 'ssi pin' holds another."
        )
        return f"The pin on version {number} of {pinned_name} is gone, because {cause}. {outcome}"

    def _tagged(self) -> int | None:
        number = self._registry.tags().get(_TAG, "")
        return int(number) if number.isdecimal() else None

    def _noted(self) -> tuple[str, int | None] | None:
        try:
            name, number = json.loads(self._note.read_text())
        except (FileNotFoundError, ValueError):
            return None
        return name, number
