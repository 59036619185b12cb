"""All that concerns COLMAP: its models, its mapper, and the ways into and out of it."""
