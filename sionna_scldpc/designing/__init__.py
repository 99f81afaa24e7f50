"""The search for ensembles, liftings and their decoders."""
