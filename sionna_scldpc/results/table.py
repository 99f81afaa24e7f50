"""Results as text."""

import math
from collections import defaultdict
from collections.abc import Iterable

from sionna_scldpc.channels.transmitter import link_label
from sionna_scldpc.results.experiment import LINK, Experiment
from sionna_scldpc.results.point import METRICS, Point
from sionna_scldpc.runs.intervals import Estimate
from sionna_scldpc.simulation.collector import Collector

_UNITS = {"ebno_db": "Eb/N0", "esno_db": "Es/N0", "probability": "p"}


def describe(task: Experiment) -> str:
    """The setting of a task: its channel, unit, rate, and what was sent."""
    parts = [link_label(task.channel_label, task.bits_per_symbol, task.demapping)]
    parts.append("probability p" if task.unit == "probability" else task.axis_label)
    parts.append(f"rate {task.rate:.4g}" if task.rate else "the link's own rate")
    if task.scope == "window":
        parts.append("detached window")
    else:
        parts.append(
            f"{task.frame_sent_bits:,} sent bits" if task.frame_sent_bits else f"{task.frame_bits:,} counted bits"
        )
    if task.channel != LINK:
        parts.append("random codewords" if task.codewords == "random" else "all-zero word")
    return ", ".join(parts)


def format_table(points: Iterable[Point]) -> str:
    """One table for each setting."""
    groups = defaultdict(list)
    for point in points:
        groups[describe(point.task)].append(_cells(point))
    return "\n\n".join(aligned_table(title, rows) for title, rows in groups.items()) or "No frames counted"


def format_requirements(
    searches: Iterable[tuple[str, Estimate, list[Point], tuple[float, float]]],
    metric: str,
    target: float,
    confidence: float,
) -> str:
    """The outcome of searches, each a label, its estimate, its points and its latency and work."""
    groups = defaultdict(list)
    for label, estimate, curve, cost in searches:
        if curve:
            cells = {"label": label, _UNITS[curve[0].unit]: f"{estimate.value:.3f}"}
            cells[f"{100 * confidence:g} % interval"] = f"{estimate.low:.3f} {estimate.high:.3f}"
            cells["frames"] = f"{sum(point.frames for point in curve):,}"
            groups[f"{METRICS[metric]} of {target:g}: {describe(curve[0].task)}"].append(cells | _cost_cells(*cost))
    return "\n\n".join(aligned_table(title, rows) for title, rows in groups.items()) or "No frames counted"


def aligned_table(title: str, rows: list[dict[str, str]]) -> str:
    names = list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row))
    lines = [names, *([row.get(name, "-") for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = ("  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines)
    return "\n".join([title, *aligned])


def _cells(point: Point) -> dict[str, str]:
    chain, fer = point.task.frame_blocks > 1, point.fer
    cells = {
        "label": point.label,
        _UNITS[point.unit]: f"{point.value:g}",
        "frames": f"{point.frames:,}",
        "errors": f"{point.frame_errors:,}",
        "BLER" if point.task.scope == "window" else "FER": _rate(fer),
        "95 % interval": f"{fer.low:.1e} {fer.high:.1e}",
    }
    if chain:
        cells["BLER"] = _rate(point.bler)
    cells["BER"] = _rate(point.ber)
    if chain:
        cells["EP"] = "-" if math.isnan(q := point.propagation.value) else f"{q:.2f}"
    if math.isnan(point.iterations):
        return cells
    cells |= _cost_cells(point.latency_bits, point.work)
    # Rows of version 1 have only the measures that do not compare between codes.
    if chain and math.isnan(point.latency_bits):
        cells["latency"] = f"{point.latency:.1f}"
    if math.isnan(point.work):
        cells["updates"] = f"{point.check_updates:,.0f}"
    return cells | {"iterations": f"{point.iterations:,.1f}"}


def _cost_cells(latency_bits: float, work: float) -> dict[str, str]:
    cells = {"latency/bits": (latency_bits, ",.0f"), "work": (work, ",.1f")}
    return {name: format(value, spec) for name, (value, spec) in cells.items() if not math.isnan(value)}


def _rate(rate: Estimate) -> str:
    return f"{rate.value:.2e}" if rate.value else f"<{rate.high:.1e}"


def format_status(collector: Collector) -> str:
    """One line on the running point: how far it is, how fast it goes and how long it may still take."""
    tallies, seconds = collector.tallies, collector.seconds
    limits, task = tallies[0].limits, tallies[0].task
    left = 0.0  # Frames to go, if the error rates stay as they are.
    for tally in tallies:
        needed = tally.frames * limits.max_errors / tally.errors if tally.errors else math.inf
        left = max(left, min(max(needed, limits.min_frames), limits.max_frames) - tally.frames)
    frames = max(tally.frames for tally in tallies)
    share = min(max(frames / ((frames + left) or 1), seconds / limits.max_seconds), 1)
    parts = [f"{_UNITS[task.unit]} = {task.value:g}: {share:.0%}"]
    parts.append(f"{frames:,} frames, {min(tally.errors for tally in tallies):,} errors")
    if seconds > 0.05:
        speed = collector.frames / seconds
        parts.append(f"{speed:,.0f} frames/s, {speed * (task.frame_sent_bits or task.frame_bits) / 1e6:,.1f} Mbit/s")
        if 0 < (wait := min(left / speed, limits.max_seconds - seconds)) < math.inf:
            parts.append(f"{wait // 3600:.0f}:{wait // 60 % 60:02.0f}:{int(wait % 60):02d} left")
    return ", ".join(parts)
