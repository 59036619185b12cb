"""Image retrieval: an index of photos, and the pairs that it suggests."""
