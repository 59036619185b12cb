"""The shipped checkpoints, other people's weights, and the loaders of both."""
