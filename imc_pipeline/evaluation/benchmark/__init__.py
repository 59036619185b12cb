"""The benchmark of 2021: its stereo and multiview tasks, and their scores."""
