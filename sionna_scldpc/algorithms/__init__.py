"""Frozen descriptions of decoders: plain data that is saved, compared and run by either engine."""
