"""Judging results: the benchmark's scores, comparisons, tuning and the paper's measures."""
