"""The loss of each network."""
