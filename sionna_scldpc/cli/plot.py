"""`scldpc plot`: pictures of results, weights and training runs."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import sionna_scldpc as sc
from sionna_scldpc._files import check_output, decode_text, file_kind

_OTHER_PICTURES = {"events": (), "against": ("metric", "target", "limits")}  # and the further options of each


def command(
    files: Annotated[list[str], typer.Argument(help="Results files; or one algorithm, preset or training checkpoint.")],
    output: Annotated[Path, Option("--output", "-o", help="The picture: PNG, PDF, SVG, or .tex for pgfplots.")],
    metric: Annotated[
        list[str] | None, Option(help="fer, bler, ber, info_fer, info_ber or propagation. Repeat it for more panels.")
    ] = None,
    label: Annotated[list[str] | None, Option(help="Draw only this curve. Repeat it for more.")] = None,
    events: Annotated[
        float | None, Option(metavar="POINT", help="Draw errors by position, bursts and q_i at this point instead.")
    ] = None,
    title: Annotated[str | None, Option(help="A title above the picture.")] = None,
    limits: Annotated[bool, Option("--limits", help="Draw the capacity and the normal approximation.")] = False,
    target: Annotated[float | None, Option(help="An error rate at which to give each curve's gaps.")] = None,
    against: Annotated[
        str | None, Option(help="Draw the SNR that --target needs against latency or work instead.")
    ] = None,
    bounds: Annotated[bool, Option("--bounds", help="Draw points without errors at their upper bounds.")] = False,
    math: Annotated[bool, Option("--math", help="Read $...$ in labels and the title as mathematics.")] = False,
    force: Annotated[bool, Option("--force", help="Overwrite a file that is not a picture.")] = False,
) -> None:
    """Plot error-rate curves, error events, SNR against cost, an algorithm's weights or a training history."""
    from sionna_scldpc.algorithms.files import preset_names
    from sionna_scldpc.plots._style import picture_format

    picture_format(output)
    check_output(output, "picture", force=force)
    options = {"metric": metric, "label": label, "events": events, "title": title, "limits": limits}
    options |= {"target": target, "against": against, "bounds": bounds, "math": math}
    given = {name: value for name, value in options.items() if value is not None and value is not False and value != []}
    others = [name for name in files if (name in preset_names() and not Path(name).exists()) or _is_json(name)]
    if others:
        if len(files) > 1 or given:
            raise ValueError(f"{others[0]} is not a results file: plot it alone, with no option but --output")
        _plot_other(others[0], output)
    else:
        _plot_results(files, output, given)
    typer.echo(f"Wrote {output}")


def _plot_results(files: list[str], output: Path, options: dict[str, Any]) -> None:
    from sionna_scldpc.plots.tradeoff import plot_tradeoff

    for kind, usable in _OTHER_PICTURES.items():
        if kind in options and (unused := options.keys() - {kind, "label", "title", "math", *usable}):
            raise ValueError(f"--{min(unused)} has no effect with --{kind}: drop one of them")
    results = sc.load_results(*files)
    if "label" in options:
        results = results.select(*options.pop("label"))
    if "events" in options:
        results.plot_events(options.pop("events"), path=output, **options)
    elif "against" in options:
        metric, *more = options.pop("metric", [None])
        if more or "target" not in options:
            raise ValueError("--against needs one error rate: give --target, and at most one --metric")
        plot_tradeoff(results, metric=metric, path=output, **options)
    else:
        results.plot(path=output, **options)


def _is_json(name: str) -> bool:
    """A damaged file counts too, since its own reader has the message for it."""
    with open(name, "rb") as file:
        return decode_text(file.read(64)).lstrip().startswith("{")


def _plot_other(name: str, output: Path) -> None:
    if file_kind(name) == "checkpoint":
        from sionna_scldpc.plots.history import plot_history

        plot_history(sc.load_history(name), path=output)
    else:
        from sionna_scldpc.cli._algorithms import resolve_algorithm
        from sionna_scldpc.plots.weights import plot_weights

        plot_weights(resolve_algorithm(name), path=output)
