"""A run's matches and models in the formats of hloc, COLMAP, Kaggle and Gaussian splatting."""
