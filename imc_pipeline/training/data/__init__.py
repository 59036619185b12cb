"""What the networks learn from: scenes, crops, pairs of views and their labels."""
