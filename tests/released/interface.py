"""The names that users' programs depend on, as plain values."""

import argparse
import inspect
from importlib import import_module

MODULES = (
    "ssi",
    "ssi.evaluation.masks",
    "ssi.evaluation.metrics",
    "ssi.evaluation.peers",
    "ssi.evaluation.selection",
    "ssi.evaluation.trials",
    "ssi.serving",
)
FLOWS = ("daily", "backfill", "compare", "study")


def interface():
    return {"flags": flags(), "settings": settings(), "signatures": signatures()}


def flags():
    from flows.cli import _parser

    [commands] = [
        action for action in _parser()._actions if isinstance(action, argparse._SubParsersAction)
    ]
    return {
        f"{command} {flag}": {
            "required": action.required,
            "nargs": action.nargs,
            "default": str(action.default),
        }
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def settings():
    from tasks.config import Config

    schema = Config.model_json_schema()
    return {
        f"{name}.{field}": {
            "required": field in section.get("required", ()),
            "default": None if "$ref" in rules else rules.get("default"),
            "choices": rules.get("enum", []),
        }
        for name, section in {"Config": schema, **schema["$defs"]}.items()
        for field, rules in section["properties"].items()
    }


def signatures():
    calls = {}
    for name in FLOWS:
        flow = getattr(import_module(f"flows.{name}"), name)
        calls[f"flows.{name}.{name} as {flow.name}"] = _parameters(flow.fn)
    for module in MODULES:
        for name, member in inspect.getmembers(import_module(module)):
            if _is_ours(name, member) and member.__module__.startswith(module):
                calls[f"{module}.{name}"] = _parameters(member)
                methods = inspect.getmembers(member) if inspect.isclass(member) else ()
                for method, function in methods:
                    if _is_ours(method, function):
                        calls[f"{module}.{name}.{method}"] = _parameters(function)
    return calls


def _is_ours(name, member):
    is_code = inspect.isfunction(member) or inspect.isclass(member)
    is_error = inspect.isclass(member) and issubclass(member, Exception)
    return is_code and not is_error and name[0] != "_" and member.__module__.startswith("ssi.")


def _parameters(function):
    """Each as 'name', 'name=default', or with a star in front if it must be given by name."""
    return [
        ("*" if parameter.kind is parameter.KEYWORD_ONLY else "")
        + parameter.name
        + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")
        for parameter in inspect.signature(function).parameters.values()
    ]
