"""The thresholds by which a model gets its frame, each with its reason."""

import numpy as np

# Positions
FEWEST_POSITIONS = 3
"""Two fit any model exactly, and so tell nothing of their own errors."""
TRIPLETS = 500
"""So many are tried. Were half of the positions wrong, about 60 would still be clean."""
CONFIDENCE = 0.95
"""Few positions may agree by luck, so their noise is taken at this upper bound."""
OUTLYING = 4.0
"""In standard deviations. One right position in a thousand lies further off, in three axes."""
MODEL_ERROR = 0.02
"""As a share of the cameras' usual distance from their middle. A model may be bent by so much, so
a position that lies nearer is no outlier."""
INDEPENDENT = 9
"""GPS drifts, and a photographer always leans one way. So further photos add no certainty."""
AXIS_WEIGHTS = np.array([1, 1, 0.5])
"""Altitudes drift most, and a steady drift passes for a slope. So they count half in a rotation."""
FAR_FROM_ZERO = 10_000
"""In metres. Beyond, the 32-bit floats of a PLY or of splatting no longer hold a millimetre."""
MIRRORED = 3
"""Positions are left-handed if their mirror image fits so many times better."""

# What determines a frame: standard deviations
MOST_SCALE_ERROR = 0.1
"""As a share. A worse scale is no better than a guess from the height of a door."""
MOST_TILT, MOST_HEADING_ERROR = np.radians([2.0, 6.0])
"""A tilt of two degrees shows on a horizon. The heading is as certain as the scale."""
EXACT_ROTATION = np.radians(0.5)
"""Where positions alone do so well, the photos cannot improve on them, and are not asked."""

# Which way is up, by the photos
ROLL, GIMBAL, PLUMB = np.radians([3.0, 1.0, 1.0])
"""How far from level a photo's rows lie, and how far a gimbal's pitch or a vanishing point errs."""
LINES_SIDE = 1024
"""In pixels. Lines are detected in a copy with this longer side."""
FLAT = 0.02
"""A scene is one plane if most points lie within this share of their depth from it. It may then be
a wall or the ground, whose lines tell nothing of the vertical."""

# The frame of an earlier model
MOST_DISAGREEMENT = np.radians(5.0)
"""The median angle between the photos' rotations in two models of one scene stays below this.
So does the distance between their centres, as a share of the distance across the cameras."""
STILL_FITS = 2.0
"""GPS moves a model out of its earlier frame only where it fits so many times better."""
