"""`scldpc demo`: train a decoder and compare it with the baseline in a Sionna link."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def command(
    output: Annotated[Path, Option("--output", "-o", help="The folder for the plot and the decoder.")] = Path(
        "demo-output"
    ),
    frames: Annotated[int, Option(min=1, help="Frames at each SNR.")] = 2000,
    stages: Annotated[int, Option(min=1, help="Training stages.")] = 10,
    seed: Annotated[int, Option(min=0, help="Chooses the noise.")] = 0,
) -> None:
    """Train a neural window decoder from scratch, and compare it with the plain one in a Sionna link."""
    from sionna_scldpc.cli._demo import run_demo

    output.mkdir(parents=True, exist_ok=True)
    run_demo(output, frames, stages, seed, typer.echo)
