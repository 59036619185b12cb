"""The score of Kaggle's challenge of 2025."""
