"""The `rtcpd` command."""

import importlib
import io
import sys

import typer

from realtime_cpd.errors import InputError

# Each is a module in tools/commands.
COMMANDS = {
    "Live": ("demo", "streams", "calibrate", "run", "session", "speller", "simulate"),
    "Recordings": ("info", "replay", "report", "decode", "analyze"),
    "Settings and checks": ("settings", "bench", "validate", "papers"),
}


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Tells, live, whether the brain follows a flicker. A research tool, not a medical device.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for group, names in COMMANDS.items():
        for name in names:
            command = importlib.import_module(f"tools.commands.{name}").command
            app.command(name, rich_help_panel=group)(command)
    return app


def main() -> None:
    for output in (sys.stdout, sys.stderr):
        # A channel's name or a path may hold what a Windows code page cannot.
        if isinstance(output, io.TextIOWrapper):
            output.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="rtcpd")
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        _refuse(f"cannot use {error.filename}: {error.strerror}. Check the path and its permissions")


def _refuse(message: str) -> None:
    print(f"rtcpd: {message}", file=sys.stderr)
    sys.exit(2)
