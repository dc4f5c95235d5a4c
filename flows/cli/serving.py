"""The commands that decide what serves: up, promote and pin."""

from argparse import Namespace

from flows.cli.arguments import Commands, add_command, project_of
from flows.cli.outcome import CommandResult


def register(commands: Commands) -> None:
    parser = add_command(commands, up)
    parser.add_argument("--host", default="127.0.0.1", help="any other address needs passwords")
    parser.add_argument("--prefect-port", type=int, default=4200, help="default: 4200")
    parser.add_argument("--mlflow-port", type=int, default=5000, help="default: 5000")

    add_command(commands, promote).add_argument("version", type=int, metavar="VERSION")

    choice = add_command(commands, pin).add_mutually_exclusive_group(required=True)
    choice.add_argument("version", nargs="?", type=int, metavar="VERSION")
    choice.add_argument("--release", action="store_true", help="let later runs compete again")


def up(arguments: Namespace) -> CommandResult:
    """start Prefect, a worker and MLflow, with the project's schedule"""
    from flows import services

    services.up(
        project_of(arguments), arguments.host, arguments.prefect_port, arguments.mlflow_port
    )
    return CommandResult({"status": "stopped"})


def promote(arguments: Namespace) -> CommandResult:
    """accept a held model, and make it the champion"""
    from tasks.commands.champion import accept

    version = accept(project_of(arguments), arguments.version)
    line = f"Version {version.number}, from {version.day}, is the champion."
    return CommandResult({"champion": version.number}, [line])


def pin(arguments: Namespace) -> CommandResult:
    """make a model version the champion, until it is released"""
    project = project_of(arguments)
    from tasks.commands import champion

    if arguments.release:
        champion.release(project)
        return CommandResult({"pinned": None}, ["The next good run may replace the champion."])
    version = champion.pin(project, arguments.version)
    line = f"Version {version.number}, from {version.day}, is the champion until it is released."
    return CommandResult({"pinned": version.number}, [line])
