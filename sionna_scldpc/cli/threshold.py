"""`scldpc threshold`: an ensemble's decoding thresholds, beside the limits of its rate."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import sionna_scldpc as sc
from sionna_scldpc._files import check_output
from sionna_scldpc.cli._codes import ENSEMBLE_HELP, resolve_protograph
from sionna_scldpc.runs.tables import text_table

_OPTICAL_BER = 1e-15
_UNITS = {"awgn": "Es/N0 in dB", "bec": "erasure probability", "bsc": "crossover probability"}


def command(
    ensemble: Annotated[str, typer.Argument(help=ENSEMBLE_HELP)] = "regular:3,6",
    channel: Annotated[str, Option(help="awgn (Es/N0 in dB), bec or bsc (probabilities).")] = "awgn",
    length: Annotated[int | None, Option(help="Positions in the chain; by default those of a file, or 100.")] = None,
    window: Annotated[int | None, Option(help="Positions in a sliding window.")] = None,
    target: Annotated[float, Option(help="The erasure or error probability, or 1 - information, to reach.")] = 1e-6,
    wave: Annotated[Path | None, Option(help="Draw the decoding wave into this PNG, PDF or SVG file.")] = None,
    level: Annotated[
        float | None, Option(help="The wave's Es/N0 or erasure probability; by default near the threshold.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    rule: Annotated[
        str | None, Option(help="Add the threshold of a real decoder: sum-product, min-sum, fixed-point or lookup.")
    ] = None,
    scale: Annotated[float | None, Option(help="Of min-sum and fixed-point.")] = None,
    offset: Annotated[float | None, Option(help="Of min-sum and fixed-point.")] = None,
    message_bits: Annotated[int | None, Option(help="Of fixed-point and lookup.")] = None,
    total_bits: Annotated[int | None, Option(help="Of fixed-point.")] = None,
    num_iter: Annotated[int | None, Option(help="That decoder's iterations, for the chain or for each stage.")] = None,
    schedule: Annotated[str | None, Option(help="That decoder's schedule: flooding (default) or layered.")] = None,
    sent_bits: Annotated[int | None, Option(help="Add the normal approximation for frames of this length.")] = None,
    fer: Annotated[float | None, Option(help="The frame error rate of the normal approximation.")] = None,
    force: Annotated[bool, Option("--force", help="Let --wave overwrite a file that is not a picture.")] = False,
) -> None:
    """Compute the uncoupled, whole-chain, activation and window thresholds of an ensemble, and the gaps to capacity."""
    from sionna_scldpc._arguments import one_of

    unit = _UNITS[one_of("channel", channel, _UNITS)]
    if level is not None and wave is None:
        raise ValueError(f"--level {level} sets the channel of the wave's picture: add --wave FILE")
    if (sent_bits is None) != (fer is None):
        raise ValueError("--sent-bits and --fer belong together: give both, such as --sent-bits 20000 --fer 1e-3")
    if wave is not None:
        _check_wave(wave, channel, force)
    protograph = resolve_protograph(ensemble, length)
    endless, terminated = protograph.typical().uncoupled().design_rate(), protograph.design_rate()
    capacity = _limit(terminated, channel)
    finite = None if sent_bits is None else _limit(terminated, channel, n=sent_bits, fer=fer)
    check_rule = _rule(rule, scale=scale, offset=offset, message_bits=message_bits, total_bits=total_bits)
    decoder = _given(rule=check_rule, num_iter=num_iter, schedule=schedule)
    setting: dict[str, Any] = {"channel": channel, "window": window, "target": target}
    built = sc.threshold(protograph, **setting, **decoder) if decoder else None
    report = sc.threshold_report(protograph, **setting)
    if wave is not None:
        from sionna_scldpc.plots.wave import plot_wave

        plot_wave(protograph, level, channel=channel, path=wave)
    if as_json:
        more = {
            "length": protograph.length,
            "decoder": built,
            "rate": terminated,
            "capacity": capacity,
            "normal_approximation": finite,
        }
        typer.echo(json.dumps(dataclasses.asdict(report) | {"unit": unit, "advice": report.advice} | more))
        return
    lines = {
        "Uncoupled": (report.uncoupled, endless),
        f"Whole chain, L = {protograph.length}": (report.whole_chain, terminated),
        "Left activation": (report.left, endless),
        "Right activation": (report.right, endless),
        f"Window, W = {window}": (report.windowed, terminated),
        "Window, reversed": (report.reversed_windowed, terminated),
        "This decoder": (built, terminated),
        "Normal approximation": (finite, terminated),
        "Capacity": (capacity, terminated),
    }
    rows = [{"": name} | _cells(found, rate, channel) for name, (found, rate) in lines.items() if found is not None]
    gain = f"; NCG: the net coding gain at a BER of {_OPTICAL_BER:g}" if channel == "awgn" else ""
    typer.echo(f"{text_table(rows)}\nGap: to capacity at that line's rate{gain}.")
    if report.advice:
        typer.echo(f"{report.advice} Add ,reversed=true to its name.")


def _check_wave(path: Path, channel: str, force: bool) -> None:
    from sionna_scldpc.plots._style import picture_format

    if channel == "bsc":
        raise ValueError("--wave has no picture for --channel bsc: use awgn or bec")
    picture_format(path)
    check_output(path, "picture", force=force)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _rule(name: str | None, **options: Any) -> Any:
    from sionna_scldpc._arguments import one_of

    kinds = {kind.command_name: kind for kind in (sc.SumProduct, sc.MinSum, sc.FixedPointMinSum, sc.LookupMinSum)}
    kind = None if name is None else kinds[one_of("rule", name, kinds)]
    given = _given(**options)
    if unused := given.keys() - {field.name for field in (dataclasses.fields(kind) if kind else ())}:
        flag = "--" + min(unused).replace("_", "-")
        raise ValueError(
            f"{flag} does not apply to --rule {name or 'sum-product'}: drop it, or name a rule that has it"
        )
    return kind(**given) if kind else None


def _limit(rate: float, channel: str, **length: Any) -> float | None:
    """The limit in the unit of the thresholds; None for a design rate that has none."""
    if not 0 < rate < 1:
        return None
    return sc.shannon_limit(rate, channel=channel, unit="esno_db" if channel == "awgn" else "probability", **length)


def _cells(level: float, rate: float, channel: str) -> dict[str, str]:

    limit = _limit(rate, channel)
    if channel != "awgn":
        gap = "-" if limit is None else f"{limit - level:.4f}"
        return {_UNITS[channel].split()[0]: f"{level:.4f}", "at rate": f"{rate:.4f}", "gap": gap}
    ebno_db = level - 10 * math.log10(rate) if rate > 0 else None
    return {
        "Es/N0 dB": f"{level:.3f}",
        "sigma": f"{(2 * 10 ** (level / 10)) ** -0.5:.4f}",
        "Eb/N0 dB": "-" if ebno_db is None else f"{ebno_db:.3f}",
        "at rate": f"{rate:.4f}",
        "gap dB": "-" if limit is None else f"{level - limit:.3f}",
        "NCG dB": "-" if ebno_db is None else f"{sc.net_coding_gain(ebno_db, _OPTICAL_BER):.2f}",
    }
