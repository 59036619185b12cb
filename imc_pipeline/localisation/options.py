"""Every threshold of localisation, each with its reason. Errors in pixels are mapping's own."""

RETRIEVED = 10
"""So many of the model's photos are matched with a query. They hold 95% of the overlapping ones."""
USUAL_SIDE = 1024
"""In pixels. A larger photo is reduced for extraction, so its errors grow with its size."""
SAME_KEYPOINT = 2.0
"""In pixels of such a photo. Another release or processor finds a keypoint again within this."""
FEWEST_REFOUND = 0.2
"""If a smaller share of a model's keypoints is found again, another extractor made them."""
FEWEST_INLIERS = 30
"""COLMAP registers a photo on so many."""
AGREEING = 0.6
"""A photo of the model agrees with a pose that explains this share of its 2D-3D matches."""
REFITS = 3
"""So many times a pose is estimated again, with the photos that agree with it."""
LEAST_ERROR = 0.3
"""In pixels. A model of few photos fits its points more closely than any further photo can."""
MOST_MISFIT, MOST_DOUBTED_MISFIT = 4.0, 1.5
"""A query's median error, as a multiple of that of the model's own photos. No two things are built
exactly alike: right poses mostly give under 2, and like shop fronts gave about 6. The second limit
holds where the matcher doubts the overlap, as it does for a church's other side, which gave 2."""
DOUBTED = 0.98
"""A matcher's lesser probability of an overlap is such a doubt."""
RIVAL = 0.5
"""A second pose rivals the first if each of its matches has this share of the trust."""


def pixel_of(size: tuple[int, int]) -> float:
    """How many of a photo's pixels make one of a photo of the usual size."""
    return max(1, max(size) / USUAL_SIDE)
