"""Structure from motion: from a view graph of photos to checked models."""
