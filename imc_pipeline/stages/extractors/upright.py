"""Standing a photo up before extraction, since detectors like other points in each turn."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from imc_pipeline.geometry.orientation import QUARTER_TURNS, orient_image, then
from imc_pipeline.models.compass import Compass
from imc_pipeline.records import Photo
from imc_pipeline.weights.files import shipped_weights
from imc_pipeline.weights.networks import load_compass

AS_GIVEN_BONUS = 0.7
"""Most photos are upright, so the compass's logit for that is raised by so much."""


def load_righter(device: str) -> Callable[[Photo], Photo]:
    return partial(righted, load_compass(shipped_weights("compass")).to(device))


def righted(compass: Compass, photo: Photo) -> Photo:
    """The same pixels, with the orientation that most probably stands them up."""
    logits = compass.turn_logits(orient_image(photo.pixels, photo.orientation))
    logits[0] += AS_GIVEN_BONUS
    undo = (1, *QUARTER_TURNS)[-logits.argmax()]
    return replace(photo, orientation=then(photo.orientation, undo))
