"""Figures, one kind a module. Each function returns a Matplotlib figure."""
