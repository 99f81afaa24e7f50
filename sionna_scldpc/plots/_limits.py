"""Capacity, the normal approximation and the gaps to them, on a plot of curves."""

import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sionna_scldpc.analysis.gaps import CurveLimits, gaps
from sionna_scldpc.analysis.limits import UNITS
from sionna_scldpc.plots._style import series
from sionna_scldpc.results.curves import Results

_GREY = "0.25"


def draw_limits(shown: dict[str, Axes], results: Results) -> list[Line2D]:
    """Draw on the panel of each metric, and return the legend's entries. Limits that differ take a curve's colour."""
    found = {label: CurveLimits.of(results[label][0].task) for label in results.labels}
    colours: dict[CurveLimits, str] = {}
    for index, limits in enumerate(found.values()):
        if limits is not None:
            colours.setdefault(limits, series(index)["color"])
    channels = ", ".join(map(repr, UNITS))
    if not colours:
        raise ValueError(f"limits=True knows none for these curves: it needs a rate below 1 on one of {channels}")
    if unknown := [label for label, limits in found.items() if limits is None]:
        warnings.warn(f"no limits are drawn for {unknown}: they are known for {channels}", stacklevel=3)
    frame_panels = [axes for metric, axes in shown.items() if metric.endswith("fer")]
    if frame_panels and (lengthless := [label for label, limits in found.items() if limits and not limits.sent_bits]):
        warnings.warn(f"no normal approximation is drawn for {lengthless}: their length is not recorded", stacklevel=3)
    handles = [Line2D([], [], color=_GREY, linestyle=":", label="Capacity")]
    if frame_panels and any(limits.sent_bits for limits in colours):
        handles.append(Line2D([], [], color=_GREY, linestyle="--", linewidth=0.9, label="Normal approximation"))
    for limits, colour in colours.items():
        colour = colour if len(colours) > 1 or unknown else _GREY
        for axes in shown.values():
            axes.axvline(limits.capacity(), color=colour, linestyle=":")
        for axes in frame_panels if limits.sent_bits else ():
            bottom, top = axes.get_ylim()
            levels = np.linspace(limits.normal_approximation(0.9), limits.normal_approximation(min(bottom, 0.1)), 40)
            axes.plot(levels, [limits.least_fer(x) for x in levels], color=colour, linestyle="--", linewidth=0.9)
            axes.set_ylim(bottom, top, auto=None)
    return handles


def describe_gaps(results: Results, target: float, metric: str) -> list[str]:
    """For each curve, a line that gives its gaps at the error rate `target`."""
    notes = []
    for label in results.labels:
        try:
            results.crossing(label, target, metric=metric)
        except ValueError:
            notes.append(f"does not cross {target:g}")
            continue
        found = gaps(results, label, target, metric=metric)
        amount = "{:.4f}" if results[label][0].unit == "probability" else "{:.2f} dB"
        parts = [f"{amount.format(found.capacity)} from capacity"]
        if found.normal_approximation is not None:
            parts.append(f"{amount.format(found.normal_approximation)} from the normal approximation")
        if found.net_coding_gain is not None:
            parts.append(f"net coding gain {found.net_coding_gain:.2f} dB")
        notes.append("\n".join(parts))
    return notes
