"""The search for ensembles, liftings and their decoders.

`design` sets up `walks`, in which annealing improves a protograph's `score`, and ranks their ends by simulation.
"""
