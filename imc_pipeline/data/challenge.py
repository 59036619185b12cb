"""Facts about the 2021 challenge's data."""

KEYPOINT_CATEGORIES = (2048, 8000)
TEST_SCENES = {
    "phototourism": (
        "british_museum",
        "florence_cathedral_side",
        "lincoln_memorial_statue",
        "london_bridge",
        "milan_cathedral",
        "mount_rushmore",
        "piazza_san_marco",
        "sagrada_familia",
        "st_pauls_cathedral",
    ),
    "pragueparks": ("lizard", "pond", "tree_new"),
    "googleurban": (
        "amsterdam",
        "bangkok",
        "barcelona",
        "buenos_aires",
        "cambridge",
        "cannes",
        "chicago",
        "helsinki",
        "madrid",
        "mountain_view",
        "new_orleans",
        "san_francisco",
        "singapore",
        "sydney",
        "tokyo",
        "toronto",
        "zurich",
    ),
}
DEPRECATED_IMAGES = {
    "phototourism/london_bridge": {
        "21416139_3508932720",
        "50666539_5168136646",
        "61662402_4816310161",
        "92273298_5039274514",
    }
}
"""The images whose pairs and bags are left out of the scores, by the label of their scene."""


def keypoint_category(most_keypoints: int) -> int:
    """The category for the largest count in any image. Counts above the last are not allowed."""
    small, large = KEYPOINT_CATEGORIES
    return small if most_keypoints <= small else large
