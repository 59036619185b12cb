"""Every threshold of mapping, each with its reason."""

import numpy as np

# Matches
MATCHED_WHOLE = 8
"""Up to so many photos, every pair is matched, since choosing would save few."""
RETRIEVED = 3
"""Each photo is first matched with so many: as many as the skeleton uses."""
CONTESTED = 2
"""A join that is so many times weaker than the usual one may be a look-alike's, and gets more."""
MOST_RETRIEVED = 20
"""For a photo or group that hardly joins the rest: twice what finds 95% of the overlaps."""
SAME_SIDE, LIKELY_OVERLAP = np.radians(30), 0.3
"""A model suggests a pair if one photo has this share of the other's points in view, from within
this angle. Such photos nearly always match, unless something stands between them."""
OUTSIDE_SLACK = 0.1
"""Keypoints further outside a photo, as a share of its sides, are of a resized copy."""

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

# Errors
MOST_ERROR = 4.0
"""In pixels. It is COLMAP's own limit, for an inlier of a pair and for an observation."""
MOST_TRANSFER_ERROR = 12.0
"""In pixels, for a point in a photo that did not help to triangulate it. COLMAP registers so."""
LEAST_ERROR = 0.2
"""In pixels. No keypoint is more exact, so smaller errors are no evidence for a camera."""
POINTS_A_PHOTO = 200
"""So many points or matches fix a photo's few unknowns, and more only cost time."""

# Cameras, by the pairs
FISHEYE_VIEW = np.pi
"""In radians, along the diagonal: the guess for a fisheye, of which EXIF's figure says little."""
FISHEYE_MODEL, FISHEYE_VIEWS = "OPENCV_FISHEYE", (120, 150, 180, 210)
"""The fisheyes that are tried, in degrees along the diagonal. Adjustment does the rest."""
PINHOLE_LENGTHS = np.geomspace(0.35, 5.6, 13)
"""The focal lengths that are tried, in longer sides: 13 to 200 mm on film, a quarter apart."""
FEWEST_TO_CALIBRATE = 3
"""Photos. Two of one camera often fit any focal length."""
CALIBRATION_PAIRS = 8
"""So many pairs, spread over a group, choose its camera. They are enough to outvote a false one."""
CALIBRATION_ERROR = MOST_ERROR / 2
"""The threshold of their poses. The matches are verified already, so it can be tight."""
REFUTING = 1.1
"""Pairs refute a camera whose error is so many times another's. Distortion that neither describes
makes a few percent."""
OPEN_RANGE = 3
"""The pairs leave the focal length open if lengths that differ by this factor all fit."""
OTHER_CAMERA = 1.5
"""A pair has two cameras if one gives so many times the error of a fundamental matrix. That also
absorbs distortion, and so fits pairs of a single camera up to a quarter better."""
OTHERS_SHARE = 0.25
"""If more of a group have other cameras, the rest only happen to fit, and none is shared."""

# Cameras, by a model
PARAMETER_COST = 25
"""The log-likelihood that a parameter must gain. The Bayesian information criterion would ask 4,
but errors that no camera describes, such as a rolling shutter's, give a needless one about 10."""
SQUARE_PIXELS = 0.02
"""Focal lengths in x and y that differ by less are one. A squeezed photo's differ by a tenth."""
STRONG_BARREL = 0.12
"""The share by which a lens pulls in the corners. One that does so more may be a fisheye."""
CROPPED_LENGTHS = np.geomspace(0.6, 1.3, 9)
"""The common focal lengths that are tried for crops, as multiples of the median of their own."""
LONGEST_FOCAL_LENGTH = 10
"""In longer sides, or 360 mm on film. COLMAP takes a longer estimate for a failure too."""
REFUTED_PRIOR = 1.1
"""EXIF's focal length is right to a few percent. If most are off by this factor, EXIF is wrong."""

# Trust in a pair
HIGHEST_ODDS = 100
"""No matcher's probability of an overlap is trusted beyond these odds, either way."""
MATCH_REACH = 0.03
"""As a share of the longer side. A keypoint without a match is not missing if one lies so near,
since no detector repeats all its keypoints."""
MISSING_EXPONENT = 4
"""A pair's weight falls with this power of its matched share. At 4, a look-alike that leaves a
third of the view unmatched needs five times the inliers of a true pair to outweigh it."""

# The initial pair
USUAL_DEMANDS = (100, 16), (50, 16), (50, 8), (25, 8), (25, 4)
"""The fewest inliers and degrees of parallax: COLMAP's own, as it relaxes them."""
FORWARD_DEMANDS = (100, 16), (50, 8), (25, 4), (50, 1)
"""Frames of a drive move straight ahead, and see most points under a few degrees."""
TWO_PHOTO_DEMANDS = (50, 8), (50, 4), (50, 1)
"""No third photo vouches for the matches, so there must be more than chance gives."""
SMALL_ANGLE = 0.25
"""The degrees of parallax that a point needs after those two starts, where COLMAP asks for 1.5."""

# The skeleton, and what is added to it
SKELETON_NEIGHBOURS = 3
"""Each photo's best pairs. Three give tracks across three photos, and seldom reach a look-alike."""
SKELETON_SHARE = 0.01
"""A pair with less of the weight of its photo's best adds little if true, and is often false."""
FURTHER_NEIGHBOURS = 8
"""A photo that the skeleton does not place tries so many of its pairs, before it tries all."""
PARTLY_EXPLAINED = 0.25
"""A pair is added if the model explains this share of its inliers. The skeleton's points are rough,
and triangulation tests each match again."""
CONTRADICTED, CONFIRMED = 0.5, 0.8
"""A model contradicts a join if it explains less than the first share of its inliers, unless it
explains the second share of its best pair. It explains nearly all those of a true pair."""
MOST_DRIFT = 0.1
"""As a share of the way between the two ends of a loop. Look-alikes lie the whole way apart."""
LOOSE_LOSS = 1000.0
"""In pixels: a scale at which the loss lets the two ends pull on each other, however far apart."""
SMALL_PART = 0.1
"""If no larger share of a model is wrong, the rest stands, and is not mapped again."""
ON_COPIES = 0.5
"""A join proves nothing if more than this share of its matches lie on things that exist twice."""
WEAK_JOIN = 0.1
"""A join is weak if it has less than this share of the weight that is usual on either side, as when
under three fifths as much is matched. Look-alikes and turned photos give such joins."""
FEWEST_POINTS = 50
"""For a weakly joined photo. COLMAP registers one on 30, which a repeated window can supply."""
INLIER_ERRORS = 3
"""A pose explains a match within so many typical errors of its model, as most true ones."""
MOST_DEVIATION = 0.05
"""Of a photo's centre, as a share of its distance from what it sees. That is about 3° in its
rotation, and two deviations would move it by a tenth."""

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

# Things that move
NEIGHBOURS, ONE_SURFACE = 6, 0.5
"""So many matches surround one. Two lie on one surface if their steps differ by under this share
of their distance, as under a change of viewpoint of up to 60°."""
TWO_MOTIONS = 2.5
"""A body moves if one geometry for it and the rest gives so many times the error of one for each.
Distortion, which two absorb better, gives up to 1.5."""
MAJORITY = 0.8
"""A body follows the votes on its keypoints if so large a share of them says that it moves, net."""
LEAST_MEDIAN = LEAST_ERROR / 4
"""In pixels. No real matches lie nearer their epipolar lines."""

# Parallax
LEAST_PARALLAX = 0.002
"""As a share of the focal length: about 2 px in a photo of 1024. Less parallax gives no depth."""
NEAR_SHARE = 0.25
"""A pair has parallax if so many of its matches have, since the rest may lie on the horizon."""
MOST_DISTORTION = 0.5
"""The largest radial term that may help to explain the matches."""
KNOWN_FOCAL_SLACK, GUESSED_FOCAL_SLACK = 1.1, 4.0
"""The factors by which a focal length may be wrong, if it is given or in EXIF, and otherwise."""
USUAL_FOCAL_SLACK = 2.0
"""The factor within which the guess is right for most lenses: up to 85 mm on film."""

# Turned and mirrored photos
SYMMETRIC = 0.7
"""A pair may hold a mirror image if mirroring one photo keeps this share of SIFT's matches."""
MIRROR_GAIN = 0.1
"""What mirroring must gain in correlation, for a photo or for every two of a group: as much as one
clear pair gives. One pair must not flip many, since a building's back may mirror its front."""
PAIRS_TRIED, MODELS_TRIED = 4, 3
"""So many pairs across a weak join are checked, and so many smaller models: one finding will do."""
