"""A set of curves: their table, their cost, their distance to the limits, and the files that hold them."""

from __future__ import annotations

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from sionna_scldpc._arguments import one_of, warn
from sionna_scldpc._files import PathLike
from sionna_scldpc._signatures import PlotMethod
from sionna_scldpc.analysis.limits import UNITS, Signalling, net_coding_gain
from sionna_scldpc.channels.points import UNIT_NAMES
from sionna_scldpc.links.identity import text_digest
from sionna_scldpc.results.base import Curves
from sionna_scldpc.results.counts import Row, disjoint, joined
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.journal import locked, write_rows
from sionna_scldpc.results.point import Point
from sionna_scldpc.results.sheet import Sheet, parse_sheet
from sionna_scldpc.runs.intervals import Estimate
from sionna_scldpc.runs.tables import titled_tables

if TYPE_CHECKING:
    from sionna_scldpc.plots.curves import plot_curves
    from sionna_scldpc.plots.events import plot_events
else:
    plot_curves = PlotMethod("curves", "plot_curves")
    plot_events = PlotMethod("events", "plot_events")

REPEATED_NOISE = (
    ", so frames may be counted twice and the intervals be too narrow: seed it differently for each run, "
    "or give it a parameter seed"
)


class CurveLimits(NamedTuple):
    """The limits that apply to one curve, as levels on the curve's own axis.

    Attributes:
        signalling: At the rate that was really sent.
        sent_bits: In a frame; 0 if that is not known.
        shift: What to add to a level of `signalling`. It is not 0 where Eb/N0 was counted at another rate.
    """

    signalling: Signalling
    sent_bits: int
    shift: float

    @classmethod
    def of(cls, experiment: Experiment) -> CurveLimits | None:
        """None for a channel whose capacity is not known here."""
        if experiment.channel not in UNITS or experiment.channel_hash:  # A user's channel may take any name.
            return None
        sent_bits = experiment.frame_sent_bits if experiment.frame_info_bits else 0
        rate = experiment.frame_info_bits / sent_bits if sent_bits else experiment.rate
        if not 0 < rate < 1:
            return None
        shift = 10 * math.log10(rate / experiment.rate) if experiment.unit == "ebno_db" else 0.0
        return cls(Signalling(experiment.channel, experiment.unit, rate, experiment.bits_per_symbol), sent_bits, shift)

    def capacity(self) -> float:
        """The level at which the capacity is the rate."""
        return self.signalling.limit() + self.shift

    def normal_approximation(self, fer: float) -> float:
        """The level at which the best code of this length reaches `fer`."""
        return self.signalling.limit(self.sent_bits, fer) + self.shift

    def least_fer(self, level: float) -> float:
        """The normal approximation of the best code's frame error rate."""
        return self.signalling.least_fer(level - self.shift, self.sent_bits)


class Gaps(NamedTuple):
    """A curve at one error rate, in dB or in probability. The interval of each is as wide as that of the crossing.

    Attributes:
        capacity: The distance to capacity.
        normal_approximation: The distance to the best code of the same length. None unless the metric is a frame error
            rate and the length is known.
        net_coding_gain: Over the same modulation without a code. None unless the metric is a bit error rate and the
            axis is in dB.
    """

    capacity: float
    normal_approximation: float | None
    net_coding_gain: float | None


class Cost(NamedTuple):
    """What decoding takes: the latency in sent bits, and the work in edge updates an information bit."""

    latency_bits: float
    work: float


class Results(Curves[Point]):
    """Points, curve by curve. `results[0]` is a `Point`, `results["WD"]` one curve, and `print` gives a table.

    Attributes:
        interrupted: Whether Ctrl-C ended the run.
    """

    plot = plot_curves
    plot_events = plot_events

    def __init__(self, rows: Iterable[Row] = (), *, interrupted: bool = False) -> None:
        self._rows = _split_by_probe(rows)
        curves: dict[tuple[str, Experiment], list[Row]] = defaultdict(list)
        for row in self._rows:
            curves[row.label, row.experiment.curve].append(row)
        self._curves: dict[str, list[Row]] = dict(zip(_distinct_labels(list(curves)), curves.values(), strict=True))
        super().__init__([], interrupted)
        for label, curve in self._curves.items():
            points = defaultdict(list)
            for row in joined(curve):
                points[row.experiment.value].append(row)
            # A curve has one description, the latest. Rows of version 1 have none.
            described = next((row for row in curve[::-1] if row.experiment.parameters), curve[0]).experiment
            self._points += [Point.of(label, replace(described, value=x), points[x]) for x in sorted(points)]

    @property
    def metric(self) -> str:
        """The rate that plots and crossings take by default: "info_fer" if one curve is `info_only`, else "fer"."""
        shared = all(point.experiment.frame_info_bits for point in self)
        return "info_fer" if shared and any(point.experiment.info_only for point in self) else "fer"

    def __add__(self, other: Results) -> Results:
        """The curves of both. A frame that both hold counts once."""
        if not isinstance(other, Results):
            return NotImplemented
        return Results(self._rows + other._rows, interrupted=self.interrupted or other.interrupted)

    def __repr__(self) -> str:
        return titled_tables((point.experiment.description, _cells(point)) for point in self) or "No frames counted"

    def select(self, *labels: str) -> Self:
        """Only these curves, in this order."""
        rows = (
            replace(row, label=name) for name in labels for row in self._curves[one_of("label", name, self._curves)]
        )
        return type(self)(rows, interrupted=self.interrupted)

    def cost(self, label: str, target: float, *, metric: str | None = None) -> Cost:
        """The latency and the work of a curve where it meets the rate `target`; NaN where they are not known."""
        return cost_at(self[label], self.crossing(label, target, metric=metric).value)

    def gaps(self, label: str, target: float, *, metric: str | None = None) -> Gaps:
        """A curve's distance to capacity and to the normal approximation at `target`, or its net coding gain."""
        metric = self[label].metric if metric is None else metric
        experiment, level = self[label][0].experiment, self.crossing(label, target, metric=metric).value
        if (limits := CurveLimits.of(experiment)) is None:
            channels = ", ".join(map(repr, UNITS))
            raise ValueError(f"this curve has no known limits: they need a rate below 1 on one of {channels}")
        sign, signalling = -1 if experiment.unit == "probability" else 1, limits.signalling
        finite = gain = None
        if metric.endswith("fer") and limits.sent_bits:
            finite = sign * (level - limits.normal_approximation(target))
        if metric.endswith("ber") and experiment.unit != "probability":
            ebno_db = signalling.esno_db(level - limits.shift) - 10 * math.log10(signalling.rate * signalling.bits)
            # Without a code, decisions are hard anyway.
            channel = "awgn" if experiment.channel == "bsc" else experiment.channel
            gain = net_coding_gain(ebno_db, target, channel=channel, num_bits_per_symbol=signalling.bits)
        return Gaps(sign * (level - limits.capacity()), finite, gain)

    def save(self, path: PathLike) -> None:
        """Add the counts to a results file, or make one. What the file already holds stays."""
        _merge_into(path, self._rows)


def cost_at(curve: Iterable[Point], value: float) -> Cost:
    """Interpolated linearly between the points of a curve."""
    table = np.array([(point.value, point.latency_bits, point.work) for point in curve]).reshape(-1, 3)
    if not len(table):
        return Cost(math.nan, math.nan)
    return Cost(*(float(np.interp(value, table[:, 0], column)) for column in table[:, 1:].T))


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


def _split_by_probe(rows: Iterable[Row]) -> list[Row]:
    """Runs that share no file cannot replay each other. Where their code answered otherwise, the later stay apart."""
    probes: dict[Experiment, str] = {}
    split = []
    for row in rows:
        if row.probe and probes.setdefault(row.experiment, row.probe) != row.probe:
            algorithm = text_digest([row.experiment.algorithm, row.probe])
            row = replace(row, experiment=replace(row.experiment, algorithm=algorithm))
        split.append(row)
    return split


def _distinct_labels(curves: list[tuple[str, Experiment]]) -> list[str]:
    """Each curve's label, and where several share one, what tells them apart."""
    labels = []
    for label, experiment in curves:
        rivals = [other for name, other in curves if name == label]
        labels.append(label if len(rivals) == 1 else f"{label} ({_difference(experiment, rivals)})")
    return labels


def _difference(experiment: Experiment, rivals: list[Experiment]) -> str:
    names = [field.name for field in fields(Experiment) if field.compare]
    differing = [name for name in names if len({getattr(rival, name) for rival in rivals}) > 1]
    differing = [name for name in differing if not name.startswith("frame_")] or differing
    shown = {name: str(getattr(experiment, name))[: None if name == "channel" else 8] for name in differing}
    channels = {(rival.channel, rival.channel_hash) for rival in rivals}
    if "channel_hash" in shown and len({rival.channel_label for rival in rivals}) == len(channels):
        del shown["channel_hash"]  # The channels' labels say it better.
        shown["channel"] = experiment.channel_label
    return ", ".join(f"{name} {text}".strip() for name, text in shown.items())


def _read(path: PathLike) -> Sheet:
    sheet = parse_sheet(Path(path).read_bytes(), path)
    if sheet.torn:
        warn(f"{path} ends in an unfinished line, which was left out")
    return sheet


def _read_all(paths: Iterable[PathLike]) -> list[Row]:
    paths = list(paths)
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(f"paths={paths!r} are not file names: pass one or more, each as its own argument")
    rows = [row for path in paths for row in _read(path).rows]
    starts = {(row.experiment, row.experiment.parameters.get("link_start"), row.seed) for row in rows}
    if max(Counter((experiment, start) for experiment, start, _ in starts if start).values(), default=0) > 1:
        warn(f"a link started with the same frames under two seeds{REPEATED_NOISE}")
    return rows


def _relabelled(rows: list[Row]) -> list[Row]:
    """The rows, each curve under the label that it was given last."""
    labels = {row.experiment.curve: row.label for row in rows}
    return [replace(row, label=labels[row.experiment.curve]) for row in rows]


def _merge_into(path: PathLike, rows: list[Row]) -> list[Row]:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{path!r} is not a file name: pass a string or a Path")
    with locked(path):
        present = _read(path) if os.path.exists(path) else Sheet([])
        if present.extra:
            raise ValueError(f"{path} has {present.extra} that would be lost: write to a new file")
        rows = disjoint(_relabelled(_split_by_probe(present.rows + rows)))
        write_rows(path, rows)
    return rows


def load_results(*paths: PathLike) -> Results:
    """Read one or more results files. Different seeds add up, and no frame counts twice."""
    return Results(_relabelled(_read_all(paths)))


def merge_results(*paths: PathLike, output: PathLike) -> Results:
    """Add the counts of results files to the file `output`, atomically, and return all that it then holds."""
    return Results(_merge_into(output, _read_all(paths)))
