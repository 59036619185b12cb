"""Cameras, poses, epipolar geometry and pixel frames, on plain arrays and tensors."""
