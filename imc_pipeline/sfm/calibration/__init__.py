"""Which photos share a camera, its model, and what is known of it beforehand."""
