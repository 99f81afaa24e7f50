"""Results as text."""

import math
from collections.abc import Iterable

from sionna_scldpc.links.user import LINK
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.point import Point
from sionna_scldpc.runs.intervals import Estimate
from sionna_scldpc.runs.tables import titled_tables

UNIT_NAMES = {"ebno_db": "Eb/N0", "esno_db": "Es/N0", "probability": "p"}


def describe(experiment: Experiment) -> str:
    """The setting of an experiment: its channel, unit, rate, and what was sent."""
    parts = [experiment.channel_label]
    if experiment.bits_per_symbol > 1:
        parts.append("QPSK" if experiment.bits_per_symbol == 2 else f"{2**experiment.bits_per_symbol}-QAM")
    if experiment.demapping != "exact":
        parts.append(experiment.demapping)
    parts.append("probability p" if experiment.unit == "probability" else experiment.axis_label)
    parts.append(f"rate {experiment.rate:.4g}" if experiment.rate else "the link's own rate")
    if experiment.scope == "window":
        parts.append("detached window")
    elif experiment.frame_sent_bits:
        parts.append(f"{experiment.frame_sent_bits:,} sent bits")
    else:
        parts.append(f"{experiment.frame_bits:,} counted bits")
    if experiment.channel != LINK:
        parts.append("random codewords" if experiment.codewords == "random" else "all-zero word")
    if experiment.info_only:
        parts.append("errors in the information bits")
    return ", ".join(parts)


def format_table(points: Iterable[Point]) -> str:
    """One table for each setting."""
    return titled_tables((describe(point.experiment), _cells(point)) for point in points) or "No frames counted"


def _cells(point: Point) -> dict[str, str]:
    experiment, fer = point.experiment, point.estimate(point.metric)
    chain = experiment.frame_blocks > 1
    by_position = chain and not experiment.info_only  # The counts by position include the parity bits.
    prefix = "info " * experiment.info_only
    cells = {
        "label": point.label,
        UNIT_NAMES[point.unit]: f"{point.value:g}",
        "frames": f"{point.frames:,}",
        "errors": f"{point.errors:,}",
        "BLER" if experiment.scope == "window" else f"{prefix}FER": _rate(fer),
        "95 % interval": f"{fer.low:.1e} {fer.high:.1e}",
    }
    if by_position:
        cells["BLER"] = _rate(point.bler)
    cells[f"{prefix}BER"] = _rate(point.info_ber if experiment.info_only else point.ber)
    if by_position:
        cells["EP"] = "-" if math.isnan(q := point.propagation.value) else f"{q:.2f}"
    if math.isnan(point.iterations):
        return cells
    cells |= cost_cells(point.latency_bits, point.work)
    # Rows of version 1 have only the measures that do not compare between codes.
    if chain and math.isnan(point.latency_bits):
        cells["latency"] = f"{point.latency:.1f}"
    if math.isnan(point.work):
        cells["updates"] = f"{point.check_updates:,.0f}"
    return cells | {"iterations": f"{point.iterations:,.1f}"}


def cost_cells(latency_bits: float, work: float) -> dict[str, str]:
    """Those of the two that are known."""
    cells = {"latency/bits": (latency_bits, ",.0f"), "work": (work, ",.1f")}
    return {name: format(value, spec) for name, (value, spec) in cells.items() if not math.isnan(value)}


def _rate(rate: Estimate) -> str:
    return f"{rate.value:.2e}" if rate.value else f"<{rate.high:.1e}"
