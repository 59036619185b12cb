"""What `imc reconstruct` left for a scene, and how far it still describes the scene's results."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Self

import numpy as np

from imc_pipeline.challenge.belonging import multiview_inputs
from imc_pipeline.challenge.submission import Submission
from imc_pipeline.colmap.model_folder import VERDICT_NAME, models_record, stored_models
from imc_pipeline.colmap.records import SparseModel
from imc_pipeline.colmap.workspace import read_sparse_model
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.epipolar import FEW_INLIERS
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.sfm.verdict.record import PairVerdict, Verdict, read_verdict


def is_reconstructed(folder: Path) -> bool:
    """An attempt that gave no model leaves a verdict all the same."""
    return bool(stored_models(folder)) or (folder / VERDICT_NAME).is_file()


@dataclass(frozen=True, eq=False)
class StoredScene:
    scene: Scene
    keypoints: dict[str, np.ndarray]
    matches: dict[Pair, np.ndarray]
    """Those of the multiview task."""
    models: dict[str, SparseModel]
    """By the name of its folder, the largest first."""
    verdict: Verdict | None
    warnings: list[str]
    """What is missing or out of date."""

    @classmethod
    def read(
        cls, scene: Scene, submission: Submission, source: PurePosixPath, folder: Path
    ) -> Self:
        """The results are in the submission's folder `source`, and the models in `folder`."""
        keypoints = submission.keypoints(source, scene)
        matches = submission.matches(source, "multiview", keypoints)
        models = {path.name: read_sparse_model(path) for path in stored_models(folder)}
        verdict, warnings = read_verdict(folder), []
        if verdict and [model.folder for model in verdict.models] != list(models):
            verdict = None
            warnings.append(
                f"{VERDICT_NAME} is about other models than those here, so is not shown."
            )
        if verdict is None:
            warnings.append(
                "There is no verdict, so nothing says that these models are right. "
                "`imc reconstruct` gives one."
                if models
                else f"There is no model in {folder}. `imc reconstruct` builds one; if you gave it "
                "--out, give that folder here as --models."
            )
        if models and (record := models_record(folder)):
            if record.inputs != multiview_inputs(submission, scene, source):
                warnings.append(
                    "The models were built from other matches or photos than these: "
                    "repeat `imc reconstruct`."
                )
            elif verdict and not all(
                record.is_untouched(folder, f"{m}/images.bin") for m in models
            ):
                warnings.append("A model was changed after the verdict was given.")
        return cls(scene, keypoints, matches, models, verdict, warnings)

    @property
    def pairs(self) -> list[PairVerdict]:
        """The verdict's, or without one, those with more matches than chance gives."""
        if self.verdict:
            return self.verdict.pairs
        counts = {pair: len(indices) for pair, indices in self.matches.items()}
        return [PairVerdict(*pair, n, "unused") for pair, n in counts.items() if n >= FEW_INLIERS]

    def cameras(self, model: str) -> dict[str, Camera]:
        """By id. A photo that the scene no longer has keeps its file name."""
        ids = {self.scene.file_name(image): image for image in self.scene.images}
        return {ids.get(name, name): own.camera for name, own in self.models[model].images.items()}
