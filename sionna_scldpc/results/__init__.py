"""Counts, points, curves and the results file."""
