"""Our packages have common names, such as `tasks`, so a user's own modules can hide them."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("flows", "tasks", "expectations", "ssi")
_ROOT = Path(__file__).resolve().parents[1]


def ignore_working_directory() -> None:
    """Keep this process, and those that it starts, from importing from the working directory."""

    def without_it(entries: list[str]) -> list[str]:
        places = {entry: Path(entry).resolve() for entry in entries}
        return [str(place) for place in places.values() if place == _ROOT or place != Path.cwd()]

    sys.path[:] = without_it(sys.path)
    if "PYTHONPATH" in os.environ:
        entries = os.environ["PYTHONPATH"].split(os.pathsep)
        os.environ["PYTHONPATH"] = os.pathsep.join(without_it(entries))


def require_own_packages() -> None:
    """Raise an ImportError that names the module which Python finds in the place of ours."""
    for name in _PACKAGES:
        spec = find_spec(name)
        origin = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if origin and Path(origin).resolve() != (_ROOT / name / "__init__.py").resolve():
            raise ImportError(
                f"ssi-pipeline has a package called '{name}', but Python finds {origin} first. "
                "Rename that, or keep its folder off the import path: work from another folder, "
                "take it out of PYTHONPATH, or give ssi-pipeline an environment of its own."
            )
