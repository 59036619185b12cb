"""Telling true matches from those of look-alikes and overlays."""
