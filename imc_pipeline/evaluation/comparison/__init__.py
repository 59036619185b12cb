"""Comparing methods, keypoint budgets and thresholds by the benchmark's scores."""
