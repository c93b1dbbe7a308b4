"""The `rtcpd` command."""

import importlib
import pkgutil
import sys

import typer

from realtime_cpd.errors import InputError
from tools import commands


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Does the brain follow the flicker, live? A research tool, not a medical device.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)
    for found in pkgutil.iter_modules(commands.__path__):
        app.command(found.name)(importlib.import_module(f"tools.commands.{found.name}").command)
    return app


def main() -> None:
    try:
        build_app()(prog_name="rtcpd")
    except InputError as error:
        print(f"rtcpd: {error}", file=sys.stderr)
        sys.exit(2)
