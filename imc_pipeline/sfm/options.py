"""Every threshold of mapping, each with its reason."""

import numpy as np

from imc_pipeline.geometry.epipolar import FEW_INLIERS

# Intrinsics that a user gives
SHORTEST_FOCAL_LENGTH = 0.1
"""As a share of the photo's longer side. No lens is wider, and COLMAP takes none that is."""
WIDE_FOCAL_LENGTH = 0.25
"""Likewise. It gives a view of 127°, which hardly any lens but a fisheye exceeds."""
OFF_CENTRE = 0.05
"""As a share of the photo's side. An uncropped photo's principal point lies nearer its centre."""
OTHER_SCALE = 1.2
"""A principal point so many times further or nearer along both axes is another size's centre."""
SAME_SCALE = 1.1
"""The two axes tell of one scale if they differ by less than this factor."""

# Cameras
FISHEYE_VIEW = np.pi
"""In radians, along the diagonal: the guess for a fisheye, of which EXIF's figure says little."""

# The view graph
HIGHEST_ODDS = 100
"""No matcher's probability of an overlap is trusted beyond these odds."""

# Overlays
SAME_VIEW = 0.25
"""Two photos show one view if this share of what one of them sees of the scene stands still
between them. Under an overlay the share is nearly 0, and for a view taken twice it is nearly 1."""
JITTER = 5
"""Led by an overlay, a matcher also pairs keypoints that merely lie close, within so many times the
limit of a stationary match. Unlike the matches of a slow video, those go every way."""
COHERENT = 0.3
"""The share of its length by which a true match's step may differ from its neighbour's."""
AGREEING = 0.8
"""Stationary matches are far points if this share of them fits the geometry of the moving ones."""

# Conflicting observations
CELLS = 32
"""Along a photo's longer side. With 2048 keypoints, a textured cell has a few points."""
DEPTH_MARGIN = 0.05
"""Points whose depths differ by a smaller share may lie on one surface."""
FEWEST_CELLS = 20
"""A conflict covers at least so many cells, or 3% of a photo: more than a post or a passer-by."""

# Parallax
NOISE = 0.002
"""As a share of the focal length: about 2 px in a photo of 1024. Less parallax gives no depth."""
NEAR_SHARE = 0.25
"""A pair has parallax if so many of its matches have, since the rest may lie on the horizon."""
SAMPLE = 200
"""Matches. The fit has six unknowns."""
MOST_DISTORTION = 0.5
"""The largest radial term that may help to explain the matches."""

# Joins
WEAK_JOIN = 1 / 3
"""A join is weak if its best pair has less than this share of the inliers that are usual on either
side of it. A wider step between two views of one wall seldom costs more than half of them."""

# Checks of a model
BEYOND_CHANCE = 2 * FEW_INLIERS
"""Inliers. A model that contradicts a weaker pair may well be right."""
CONTRADICTED, CONFIRMED = 0.5, 0.8
"""A model contradicts a pair if it explains less than the first share of its inliers, and confirms
it with the second. It explains nearly all those of a true pair."""
FEW_POINTS = 50
"""COLMAP registers a photo on 30 points, which a repeated window can supply."""
SMALL_COVERAGE = 0.02
"""Points in a smaller share of a photo hardly fix its pose, and may lie on a logo or a sign."""
POOR_FIT = 2
"""A photo fits poorly if its reprojection error is so many times the model's usual one."""
FINE_ERROR, GROSS_ERROR = 0.001, 0.0025
"""As shares of the longer side. An error below the first is never poor, and above the second it is
poor whatever the other photos have. Nor is one of less than a pixel."""
FOCAL_LENGTHS = (0.3, 6.0)
"""As multiples of the longer side: those of 11 to 220 mm lenses on 35 mm film."""
OFF_PRIOR, REFUTED = 1.3, 1.1
"""EXIF's focal length is usually right to a few percent. An estimate that is off by the first
factor is suspect. If most firm estimates are off by the second, EXIF is, as after a crop."""
FIRM = 2 * FEW_POINTS
"""A photo that sees so many points has a better focal length from them than from EXIF."""
STRONG_BARREL = 0.12
"""The share by which a lens pulls in the corners. One radial term no longer describes that."""
AHEAD = np.cos(np.radians(15))
"""A camera that moves within 15° of its line of sight cannot tell advancing from zooming."""
RIVAL = 1 / 3
"""A photo may belong to a look-alike side whose best pair with it has this share of its own."""
MOST_ERROR = 4.0
"""In pixels. It is COLMAP's own limit, for an inlier of a pair and for an observation."""
KNOWN_FOCAL_SLACK, GUESSED_FOCAL_SLACK = 1.1, 4.0
"""The factors by which a focal length may be wrong, if it is given or in EXIF, and otherwise."""
MODELS_TRIED = 3
"""So many of the smaller models are checked for lying turned against the largest."""

# Mapping again
ROUNDS = 3
"""A part of a scene is split and mapped again at most so often. What then remains is named."""
STRAYS = 0.1
"""If no larger share of a model is split off, the rest stands, and is not mapped again."""
GROUPS_TRIED = 2
"""So many groups that a model breaks are mapped alone, to see whether their join is to blame."""
PAIRS_TRIED = 4
"""So many pairs across a weak join are checked for turned photos."""
