"""Thresholds, capacity limits, and the cycles and sets that cause error floors."""
