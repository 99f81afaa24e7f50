"""Warnings as a command shows them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning as one line, without a source file's name."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {message}", err=True)
        yield
