"""`imc truth`."""

from pathlib import Path


def truth(model: Path, images: Path, /, *, out: Path, seed: int = 0) -> None:
    """Make a validation scene from a COLMAP model. Photos with lens distortion are undistorted.

    Parameters
    ----------
    model
        A folder with cameras, images and points3D, as .bin or .txt.
    images
        The folder of the model's photos.
    out
        The new scene's folder, such as data/mine/church.
    seed
        The seed that draws the bags.
    """
    from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL, Truth
    from imc_pipeline.evaluation.scene_from_model import make_truth

    made = Truth(make_truth(model, images, out, seed=seed))
    print(
        f"Wrote {made.folder}: {len(made.ids)} images, {len(made.pair_lists()[HEADLINE_LEVEL])} "
        f"pairs at co-visibility {HEADLINE_LEVEL}, {len(made.bags())} bags"
    )
