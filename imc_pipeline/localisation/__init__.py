"""Placing new photos against a stored model, which stays as it is."""
