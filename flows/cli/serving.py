"""The commands that decide what serves: up and pin."""

from argparse import Namespace

from flows.cli.arguments import Commands, add_command, project_of
from flows.cli.outcome import Outcome


def register(commands: Commands) -> None:
    parser = add_command(commands, up)
    parser.add_argument("--host", default="127.0.0.1", help="any other address needs passwords")
    parser.add_argument("--prefect-port", type=int, default=4200, help="default: 4200")
    parser.add_argument("--mlflow-port", type=int, default=5000, help="default: 5000")

    choice = add_command(commands, pin).add_mutually_exclusive_group(required=True)
    choice.add_argument("version", nargs="?", type=int, metavar="VERSION")
    choice.add_argument("--release", action="store_true", help="let later runs compete again")


def up(arguments: Namespace) -> Outcome:
    """start Prefect, a worker and MLflow, with the project's schedule"""
    from flows import services

    services.up(
        project_of(arguments), arguments.host, arguments.prefect_port, arguments.mlflow_port
    )
    return Outcome({"status": "stopped"})


def pin(arguments: Namespace) -> Outcome:
    """make a model version the champion, until it is released"""
    project = project_of(arguments)
    from tasks.history.stores import open_tracker
    from tasks.tracking import Pin, Registry

    with project.lock():
        held = Pin(Registry(open_tracker(project)))
        if arguments.release:
            held.release()
            return Outcome({"pinned": None}, ["The next good run may replace the champion."])
        version = held.set(arguments.version)
    line = f"Version {version.number}, from {version.day}, is the champion until it is released."
    return Outcome({"pinned": version.number}, [line])
