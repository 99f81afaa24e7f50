"""`scldpc floor`: error rates below the reach of Monte Carlo."""

import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import sionna_scldpc as sc
from sionna_scldpc.cli._algorithms import ALGORITHM_HELP, resolve_algorithms
from sionna_scldpc.cli._codes import CodeOption, resolve_code
from sionna_scldpc.cli._running import INTERRUPTED, check_plot, long_run, parse_points


def command(
    ebno: Annotated[list[str], Option("--ebno", metavar="POINTS", help="Eb/N0 in dB: 4,4.5 or START:STOP:STEP.")],
    algorithm: Annotated[list[str], Option("--algorithm", "-a", help=ALGORITHM_HELP)],
    code: CodeOption = "reference",
    max_seconds: Annotated[float | None, Option(help="On each point: 60, or with --max-frames no limit.")] = None,
    max_frames: Annotated[float | None, Option(help="Start no round after this many frames.")] = None,
    precision: Annotated[float, Option(help="End a point once its interval is this share of its FER.")] = 0.05,
    info_only: Annotated[bool, Option("--info-only", help="Count errors in the information bits alone.")] = False,
    simulated: Annotated[
        Path | None, Option(help="A results CSV: its failures add events, its curves are drawn.")
    ] = None,
    rate: Annotated[float | None, Option(help="The rate that defines Eb/N0; by default the code's.")] = None,
    seed: Annotated[int, Option(help="Chooses the noise.")] = 0,
    output: Annotated[Path | None, Option("--output", "-o", help="A JSON file to make or resume.")] = None,
    plot: Annotated[Path | None, Option(help="Save the estimated and the simulated curves as a picture.")] = None,
    force: Annotated[bool, Option("--force", help="Let --plot overwrite any kind of file.")] = False,
    threads: Annotated[int | None, Option(help="Threads on this machine; by default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show only the final table.")] = False,
) -> None:
    """Estimate an error floor by importance sampling, for BPSK on AWGN. It does not cover the waterfall's bursts."""
    from sionna_scldpc.floor.results import DoubtfulEstimate

    points = parse_points("--ebno", ebno)
    if plot is not None:
        check_plot(plot, output, force)
    results = None if simulated is None else sc.load_results(simulated)
    with long_run(scheduler) as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", DoubtfulEstimate)  # The table has them.
        floor = sc.estimate_floor(
            resolve_code(code),
            resolve_algorithms(algorithm),
            points,
            max_seconds=max_seconds,
            max_frames=max_frames,
            precision=precision,
            info_only=info_only,
            simulated=results,
            rate=rate,
            seed=seed,
            path=output,
            threads=threads,
            client=client,
            progress=not quiet,
        )
    typer.echo(floor)
    if plot is not None and floor:
        floor.plot(results, path=plot)
    if floor.interrupted:
        raise typer.Exit(INTERRUPTED)
