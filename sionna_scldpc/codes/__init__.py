"""Ensembles, liftings, codes, encoding, rate matching and matrix files."""
