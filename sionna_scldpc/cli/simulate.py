"""`scldpc simulate`: error-rate curves."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import sionna_scldpc as sc
from sionna_scldpc.cli._algorithms import ALGORITHM_HELP, resolve_algorithms
from sionna_scldpc.cli._codes import CodeOption, resolve_code
from sionna_scldpc.cli._running import INTERRUPTED, check_plot, long_run, parse_points


def _channel_option(*names: str, help: str, metavar: str | None = None) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="Channel")


def _points_option(name: str, text: str) -> Any:
    return _channel_option(name, metavar="POINTS", help=text)


def _limit_option(text: str) -> Any:
    return Option(metavar="N", help=text, rich_help_panel="When a point ends")


def _search_option(text: str) -> Any:
    return Option(help=text, rich_help_panel="Search for the SNR that a rate needs")


_CHANNEL_HELP = "awgn, rayleigh, rician, block-fading, bsc or bec. Options follow a colon: rician:k_factor=10."
_SYMBOL_OPTION = _channel_option("--num-bits-per-symbol", "-m", help="2, 4, 6, 8 or 10 for QAM; by default BPSK.")
_INFO_OPTION = Option(
    "--info-only/--all-bits", help="Go by the information bits alone, as is the default on 5G's and the family's codes."
)


def command(
    algorithm: Annotated[list[str], Option("--algorithm", "-a", help=f"{ALGORITHM_HELP} Repeat it to compare.")],
    code: CodeOption = "reference",
    ebno: Annotated[list[str] | None, _points_option("--ebno", "Eb/N0 in dB: 2.0,2.2 or START:STOP:STEP.")] = None,
    esno: Annotated[list[str] | None, _points_option("--esno", "Es/N0 in dB instead.")] = None,
    probability: Annotated[list[str] | None, _points_option("--probability", "Of an erasure or a crossover.")] = None,
    channel: Annotated[str, _channel_option(help=_CHANNEL_HELP)] = "awgn",
    num_bits_per_symbol: Annotated[int | None, _SYMBOL_OPTION] = None,
    demapping: Annotated[str, _channel_option(help="exact or max-log.")] = "exact",
    interleaver: Annotated[str, _channel_option(help="window, or link for link_interleaver.")] = "window",
    codewords: Annotated[str, _channel_option(help="random or zero.")] = "random",
    rate: Annotated[float | None, _channel_option(help="Define Eb/N0 at this rate.")] = None,
    detached: Annotated[bool, Option("--detached", help="Decode only the first window.")] = False,
    info_only: Annotated[bool | None, _INFO_OPTION] = None,
    max_errors: Annotated[int | None, _limit_option("Frame errors: 100, or 0 for no limit.")] = None,
    min_frames: Annotated[float, _limit_option("Frames to simulate whatever the errors.")] = 0,
    max_frames: Annotated[float | None, _limit_option("Frames: 1e5, or with --max-seconds no limit.")] = None,
    max_seconds: Annotated[float | None, _limit_option("Seconds on each point, or on each search.")] = None,
    target: Annotated[float | None, _search_option("The error rate. One --ebno or --esno is the start.")] = None,
    metric: Annotated[str | None, _search_option("fer, bler, ber, info_fer or info_ber.")] = None,
    precision: Annotated[float | None, _search_option("Half the interval's width in dB: 0.05.")] = None,
    seed: Annotated[int, Option(help="Chooses the noise. Counts of different seeds add up.")] = 0,
    output: Annotated[Path | None, Option("--output", "-o", help="A results CSV to make or resume.")] = None,
    plot: Annotated[Path | None, Option(help="Save the curves as PNG, PDF or SVG.")] = None,
    force: Annotated[bool, Option("--force", help="Let --plot overwrite a file that is no picture.")] = False,
    threads: Annotated[int | None, Option(help="Local threads; by default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Measure error rates of several algorithms on the same noise. Ctrl-C keeps what was counted."""
    from sionna_scldpc._arguments import one_of

    axes = {"ebno_db": ("--ebno", ebno), "esno_db": ("--esno", esno), "probability": ("--probability", probability)}
    points = {unit: parse_points(flag, texts) for unit, (flag, texts) in axes.items() if texts}
    for flag, count in (("--min-frames", min_frames), ("--max-frames", max_frames)):
        if count is not None and not float(count).is_integer() and (flag, count) != ("--max-frames", math.inf):
            raise ValueError(f"{flag} {count} is not a whole number: use one such as 5000 or 1e6")
    search = {name: value for name, value in {"metric": metric, "precision": precision}.items() if value is not None}
    if target is None:
        arguments = _curve_arguments(points, max_errors, min_frames, search)
    else:
        arguments = _search_arguments(points, max_errors, min_frames) | search
    if plot is not None:
        check_plot(plot, output, force)
    algorithms, resolved = resolve_algorithms(algorithm), resolve_code(code)
    arguments |= {"channel": channel, "num_bits_per_symbol": num_bits_per_symbol, "demapping": demapping}
    arguments |= {"codewords": codewords, "detached": detached, "rate": rate, "seed": seed, "path": output}
    arguments |= {"max_frames": max_frames, "max_seconds": max_seconds, "threads": threads, "progress": not quiet}
    if one_of("--interleaver", interleaver, ("window", "link")) == "link":
        arguments["interleaver"] = sc.link_interleaver(resolved, num_bits_per_symbol or 1)
    with long_run(scheduler) as client:
        arguments |= {"client": client, "info_only": info_only}
        found = None if target is None else sc.required_ebno(resolved, algorithms, target, **arguments)
        results = sc.simulate(resolved, algorithms, **arguments) if found is None else found.results
    typer.echo(results if found is None else found)
    if plot is not None and results:
        results.plot(metric, path=plot)
    if results.interrupted:
        raise typer.Exit(INTERRUPTED)


def _curve_arguments(
    points: dict[str, list[float]], max_errors: int | None, min_frames: float, search: dict[str, Any]
) -> dict[str, Any]:
    if len(points) != 1:
        raise ValueError("give the points with one of --ebno, --esno and --probability, as in --ebno 2.0:2.6:0.2")
    if search:
        raise ValueError(f"--{next(iter(search))} belongs to a search: add --target, or drop it")
    errors = {} if max_errors is None else {"max_errors": max_errors or None}
    return {**points, **errors, "min_frames": int(min_frames)}


def _search_arguments(points: dict[str, list[float]], max_errors: int | None, min_frames: float) -> dict[str, Any]:
    if max_errors is not None or min_frames:
        raise ValueError(
            "--target chooses the errors and the frames of each point: drop those limits, or set --precision"
        )
    starts = [{"unit": unit, "start": value} for unit, values in points.items() for value in values]
    if len(starts) > 1 or "probability" in points:
        raise ValueError(
            "--target searches in dB and finds its own points: give at most one --ebno or --esno, as a start"
        )
    return starts[0] if starts else {}
