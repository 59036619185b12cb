"""The adapter to pycolmap: plain values that go to COLMAP and come back, and its workers' jobs."""
