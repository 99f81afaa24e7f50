"""The `scldpc` program. A command's module imports NumPy and the rest only when the command runs."""

import io
import os
import sys
import warnings
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, NoReturn

import typer
from typer.core import TyperGroup

from sionna_scldpc.cli._running import INTERRUPTED

# Each module without an underscore holds a function `command`, or a `typer.Typer` named `app` if it has subcommands.
_COMMANDS = [module.name for module in iter_modules(__path__) if not module.name.startswith("_")]
_BAD_INPUT = (ValueError, TypeError, OSError, ImportError, OverflowError, MemoryError, NotImplementedError)


class _Program(TyperGroup):
    """Typer would end Ctrl-C without a word."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            _end("Interrupted.", INTERRUPTED)


def build_app() -> typer.Typer:
    """The Typer application with every command."""
    app = typer.Typer(
        cls=_Program,
        help="Spatially coupled LDPC codes: build, simulate, train and analyse.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for name in _COMMANDS:
        module = import_module(f"{__name__}.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the program. Bad input and Ctrl-C end it with one line; SCLDPC_TRACEBACK=1 shows an error's traceback.

    The status is 1 for a bad value, 2 for a command line that cannot be parsed, and 130 for Ctrl-C.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # A pipe on Windows cannot hold every label or file name.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {message}", err=True)
            status = build_app()(arguments, prog_name="scldpc", standalone_mode=False)
    except KeyboardInterrupt:
        _end("Interrupted.", INTERRUPTED)
    except Exception as error:
        if os.environ.get("SCLDPC_TRACEBACK"):
            raise
        if hasattr(error, "format_message"):  # Click's errors, whose class moves between the versions of Typer.
            _end(_usage_message(error), getattr(error, "exit_code", 2))
        if isinstance(error, _BAD_INPUT):
            _end(f"Error: {str(error) or type(error).__name__}", 1)
        raise
    sys.exit(status if isinstance(status, int) else 0)


def _usage_message(error: Any) -> str:
    message = error.format_message()
    if type(error).__name__ == "NoArgsIsHelpError":
        return message  # The help, unless Typer has printed it already.
    context = getattr(error, "ctx", None)
    return f"Error: {' '.join(message.split()).rstrip('.')}. See {context.command_path if context else 'scldpc'} --help"


def _end(message: str, status: int) -> NoReturn:
    if message:
        typer.echo(message, err=True)
    sys.exit(status)
