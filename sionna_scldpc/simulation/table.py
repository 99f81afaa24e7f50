"""Results as text."""

import math
from collections import defaultdict
from collections.abc import Iterable

from sionna_scldpc.simulation.collector import Collector
from sionna_scldpc.simulation.intervals import Estimate
from sionna_scldpc.simulation.point import Point
from sionna_scldpc.simulation.rows import Task

_CHANNELS = {"awgn": "AWGN", "rayleigh": "Rayleigh fading", "bsc": "BSC", "bec": "BEC"}
_UNITS = {"ebno_db": "Eb/N0", "esno_db": "Es/N0", "probability": "p"}


def describe(task: Task) -> str:
    """The setting of a task: its channel, unit, rate, and what was sent."""
    axis = "probability p" if task.unit == "probability" else f"{_UNITS[task.unit]} in dB"
    scope = "detached window" if task.scope == "window" else f"{task.frame_bits:,} bits"
    words = "random codewords" if task.codewords == "random" else "all-zero word"
    return f"{_CHANNELS[task.channel]}, {axis}, rate {task.rate:.4g}, {scope}, {words}"


def format_table(points: Iterable[Point]) -> str:
    """One table for each setting."""
    groups = defaultdict(list)
    for point in points:
        groups[describe(point.task)].append(_cells(point))
    tables = []
    for title, rows in groups.items():
        widest = max(rows, key=len)
        names = [*widest]
        lines = [names, *([row.get(name, "") for name in names] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = ("  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines)
        tables.append("\n".join([title, *aligned]))
    return "\n\n".join(tables) or "No frames counted"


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
        cells["latency"] = f"{point.latency:.1f}"
    return cells | {"updates": f"{point.check_updates:,.0f}", "iterations": f"{point.iterations:,.1f}"}


def _rate(rate: Estimate) -> str:
    return f"{rate.value:.2e}" if rate.value else f"<{rate.high:.1e}"


def format_status(collector: Collector, index: int, count: int) -> str:
    """One line on the running point: how far it is, how fast it goes and how long it may still take."""
    tallies, seconds = collector.tallies, collector.seconds
    limits, task = tallies[0].limits, tallies[0].task
    left = 0.0  # Frames to go, if the error rates stay as they are.
    for tally in tallies:
        needed = tally.frames * limits.max_errors / tally.errors if tally.errors else math.inf
        left = max(left, min(max(needed, limits.min_frames), limits.max_frames) - tally.frames)
    frames = max(tally.frames for tally in tallies)
    share = min(max(frames / ((frames + left) or 1), seconds / limits.max_seconds), 1)
    parts = [f"Point {index + 1} of {count}, {_UNITS[task.unit]} = {task.value:g}: {share:.0%}"]
    parts.append(f"{frames:,} frames, {min(tally.errors for tally in tallies):,} errors")
    if seconds > 0.05:
        speed = collector.frames / seconds
        parts.append(f"{speed:,.0f} frames/s, {speed * task.frame_bits / 1e6:,.1f} Mbit/s")
        if 0 < (wait := min(left / speed, limits.max_seconds - seconds)) < math.inf:
            parts.append(f"{wait // 3600:.0f}:{wait // 60 % 60:02.0f}:{int(wait % 60):02d} left")
    return ", ".join(parts)
