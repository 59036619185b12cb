"""The challenge's facts and files: its scenes, ground truth, h5 results and entries."""
