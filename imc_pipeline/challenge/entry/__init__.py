"""Packing results as an entry, and checking one against the rules."""
