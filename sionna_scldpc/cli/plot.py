"""`scldpc plot`: pictures of results, weights and training runs."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from sionna_scldpc.cli._warnings import plain_warnings


def command(
    files: Annotated[list[str], typer.Argument(help="Results files; or one algorithm, preset or training checkpoint.")],
    output: Annotated[Path, Option("--output", "-o", help="The picture: PNG, PDF or SVG.")],
    metric: Annotated[
        list[str] | None, Option(help="fer, bler, ber, info_fer, info_ber or propagation. Repeat it for more panels.")
    ] = None,
    label: Annotated[list[str] | None, Option(help="Draw only this curve. Repeat it for more.")] = None,
    events: Annotated[
        float | None, Option(metavar="POINT", help="Draw errors by position, bursts and q_i at this point instead.")
    ] = None,
    title: Annotated[str | None, Option(help="A title above the picture.")] = None,
) -> None:
    """Plot error-rate curves, error events, an algorithm's weights or a training history."""
    from sionna_scldpc.algorithms.files import preset_names
    from sionna_scldpc.plots._style import picture_format

    picture_format(output)
    others = [name for name in files if (name in preset_names() and not Path(name).exists()) or _is_json(name)]
    if others:
        if len(files) > 1 or metric or label or title or events is not None:
            raise ValueError(f"{others[0]} is not a results file: plot it alone, with no option but --output")
        _plot_other(others[0], output)
    else:
        from sionna_scldpc.simulation import load_results

        if metric and events is not None:
            raise ValueError("--metric has no effect with --events: drop one of them")
        with plain_warnings():
            results = load_results(*files)
        results = results.select(*label) if label else results
        if events is None:
            results.plot(metric or None, title=title, path=output)
        else:
            results.plot_events(events, title=title, path=output)
    typer.echo(f"Wrote {output}")


def _is_json(name: str) -> bool:
    with open(name, "rb") as file:
        return file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def _plot_other(name: str, output: Path) -> None:
    try:
        kind = json.loads(Path(name).read_bytes()).get("format")
    except (OSError, ValueError, RecursionError):
        kind = None  # A preset, or a damaged file for which the algorithm's reader has the message.
    if kind == "sionna_scldpc.checkpoint":
        from sionna_scldpc.plots.history import plot_history
        from sionna_scldpc.training.history import load_history

        plot_history(load_history(name), path=output)
    else:
        from sionna_scldpc.cli._algorithms import resolve_algorithm
        from sionna_scldpc.plots.weights import plot_weights

        plot_weights(resolve_algorithm(name), path=output)
