"""Monte Carlo simulation: channels, counts with intervals, result files, threads and clusters."""

from sionna_scldpc.simulation.intervals import Estimate
from sionna_scldpc.simulation.point import Point
from sionna_scldpc.simulation.results import Results, load_results, merge_results
from sionna_scldpc.simulation.run import simulate

__all__ = ["Estimate", "Point", "Results", "load_results", "merge_results", "simulate"]
