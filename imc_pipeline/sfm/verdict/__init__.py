"""What is said of a scene's models. Nothing here changes a model."""
