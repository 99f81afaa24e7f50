"""Runs an algorithm on a code with the kernels."""
