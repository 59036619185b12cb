"""Showing results: tables, charts, pictures and the HTML page."""
