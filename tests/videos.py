"""Small videos, as phones store them."""

import struct

import cv2
import numpy as np


def write_video(path, frames, turned=False):
    """Of upright RGB frames. If `turned`, they are stored on their side, under a rotation tag."""
    frames = [np.ascontiguousarray(np.rot90(frame, turned)[..., ::-1]) for frame in frames]
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"mp4v"), 30, frames[0].shape[1::-1])
    for frame in frames:
        writer.write(frame)
    writer.release()
    if turned:
        content = bytearray(path.read_bytes())
        matrix = content.rindex(b"tkhd") + 44
        content[matrix : matrix + 20] = struct.pack(">5i", 0, 1 << 16, 0, -1 << 16, 0)
        path.write_bytes(content)
    return path
