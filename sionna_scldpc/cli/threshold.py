"""`scldpc threshold`: an ensemble's decoding thresholds."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Annotated

import typer

from sionna_scldpc.cli._codes import ENSEMBLE_HELP, resolve_ensemble


def command(
    ensemble: Annotated[str, typer.Argument(help=ENSEMBLE_HELP)] = "regular:3,6",
    channel: Annotated[str, typer.Option(help="awgn (Es/N0 in dB) or bec (erasure probability).")] = "awgn",
    length: Annotated[int, typer.Option(help="Positions in the chain.")] = 100,
    window: Annotated[int | None, typer.Option(help="Positions in a sliding window.")] = None,
    target: Annotated[float, typer.Option(help="The erasure probability, or 1 - information, to reach.")] = 1e-6,
    wave: Annotated[Path | None, typer.Option(help="Draw the decoding wave into this PNG, PDF or SVG file.")] = None,
    level: Annotated[
        float | None, typer.Option(help="The wave's Es/N0 or erasure probability; by default near the threshold.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Compute the uncoupled, whole-chain, activation and window thresholds of an ensemble."""
    from sionna_scldpc.analysis.thresholds import threshold_report

    if level is not None and wave is None:
        raise ValueError(f"--level {level} sets the channel of the wave's picture: add --wave FILE")
    protograph = resolve_ensemble(ensemble, lifting=False)
    report = threshold_report(protograph, channel=channel, length=length, window=window, target=target)
    if wave is not None:
        from sionna_scldpc.plots.wave import plot_wave

        plot_wave(protograph, level, channel=channel, length=length, path=wave)
    if as_json:
        unit = "erasure probability" if channel == "bec" else "Es/N0 in dB"
        typer.echo(json.dumps(dataclasses.asdict(report) | {"unit": unit, "advice": report.advice}))
        return
    endless, terminated = protograph.design_rate(), protograph.design_rate(length)
    rows = [
        ("Uncoupled", report.uncoupled, endless),
        (f"Whole chain, L = {length}", report.whole_chain, terminated),
        ("Left activation", report.left, endless),
        ("Right activation", report.right, endless),
        (f"Window, W = {window}", report.windowed, terminated),
        ("Window, reversed", report.reversed_windowed, terminated),
    ]
    heading = f"{'erasure':>10}" if channel == "bec" else f"{'Es/N0 dB':>10}{'sigma':>10}{'Eb/N0 dB':>10}"
    typer.echo(f"{'':<24}{heading}{'at rate':>10}")
    for name, value, rate in rows:
        if value is not None:
            typer.echo(f"{name:<24}{f'{value:10.4f}' if channel == 'bec' else _gaussian(value, rate)}{rate:10.4f}")
    if report.advice:
        typer.echo(f"{report.advice} Add ,reversed=true to its name.")


def _gaussian(esno_db: float, rate: float) -> str:
    ebno = f"{esno_db - 10 * math.log10(rate):.3f}" if rate > 0 else "-"
    return f"{esno_db:10.3f}{(2 * 10 ** (esno_db / 10)) ** -0.5:10.4f}{ebno:>10}"
