import cv2
import numpy as np

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.stages.extractors import superpoint
from imc_pipeline.training.centring import shared_shift


def test_a_blank_photo_gives_no_shift(tmp_path):
    cv2.imwrite(str(blank := tmp_path / "blank.png"), np.zeros((120, 160, 3), np.uint8))
    assert not shared_shift(superpoint.load(ExtractConfig(), "cpu"), [blank]).any()
