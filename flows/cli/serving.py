"""The commands that decide what serves: up, promote, pin and accept."""

from argparse import ArgumentParser, Namespace

from flows.cli.arguments import Commands, add_command, day, project_of
from flows.cli.result import CommandResult


def register(commands: Commands) -> None:
    parser = add_command(commands, up)
    parser.add_argument("--host", default="127.0.0.1", help="any other address needs passwords")
    parser.add_argument("--prefect-port", type=int, default=4200, help="default: 4200")
    parser.add_argument("--mlflow-port", type=int, default=5000, help="default: 5000")

    _signed(add_command(commands, promote)).add_argument("version", type=int, metavar="VERSION")

    choice = _signed(add_command(commands, pin)).add_mutually_exclusive_group(required=True)
    choice.add_argument("version", nargs="?", type=int, metavar="VERSION")
    choice.add_argument("--release", action="store_true", help="let later runs compete again")

    add_command(commands, accept).add_argument("date", type=day, metavar="DATE")


def _signed(parser: ArgumentParser) -> ArgumentParser:
    parser.add_argument("--by", metavar="NAME", help="who signs it off; default: your login name")
    parser.add_argument("--why", metavar="TEXT", help="the reason, for the record")
    return parser


def up(arguments: Namespace) -> CommandResult:
    """start Prefect, a worker and MLflow, with the project's schedule"""
    from flows import services
    from tasks.config.project import ProjectFolder

    project = ProjectFolder.open(arguments.config)
    services.up(project, arguments.host, arguments.prefect_port, arguments.mlflow_port)
    return CommandResult({"status": "stopped"})


def promote(arguments: Namespace) -> CommandResult:
    """sign a model version off, and make it the champion"""
    promoted = project_of(arguments).promote(arguments.version, by=arguments.by, why=arguments.why)
    line = f"Version {promoted.champion}, from {promoted.date}, is the champion."
    return CommandResult(
        promoted, [line, f"'ssi score' uses it now, and the days from {promoted.in_use_from} on."]
    )


def pin(arguments: Namespace) -> CommandResult:
    """make a model version the champion, until it is released"""
    pin = project_of(arguments).pin(arguments.version, by=arguments.by, why=arguments.why)
    if pin.pinned is None:
        return CommandResult(pin, ["The next good run may replace the champion."])
    line = f"Version {pin.pinned}, from {pin.date}, is the champion until it is released."
    return CommandResult(pin, [line])


def accept(arguments: Namespace) -> CommandResult:
    """accept a day that needs attention, and keep the model in use"""
    summary = project_of(arguments).accept(arguments.date)
    return CommandResult(summary, [f"{summary.date} is accepted. Later days are compared with it."])
