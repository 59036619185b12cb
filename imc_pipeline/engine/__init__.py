"""Doing work safely, whatever it is: workers, clusters, caches, locks and atomic writes."""
