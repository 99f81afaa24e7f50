"""Thresholds, reach counts and error propagation statistics."""
