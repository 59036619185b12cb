"""A model from known poses, which stay as they are. Only a worker imports this."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from imc_pipeline.colmap.native.adjustment import adjust, adjusted
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.native.triangulation import triangulated, with_registered
from imc_pipeline.colmap.records import ColmapCamera, Posed
from imc_pipeline.errors import InputError, some
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.photos.turned import ThumbnailFeatures
from imc_pipeline.sfm import options
from imc_pipeline.sfm.agreement import explained_shares
from imc_pipeline.sfm.calibration.from_model import with_cameras_of
from imc_pipeline.sfm.calibration.from_pairs import calibrated
from imc_pipeline.sfm.disambiguation.conflicts import conflicts
from imc_pipeline.sfm.disambiguation.orientation import tagged_mirror_images
from imc_pipeline.sfm.disambiguation.skeleton import skeleton
from imc_pipeline.sfm.registration import undetermined_photos
from imc_pipeline.sfm.residuals import model_error, thinned
from imc_pipeline.sfm.verdict.causes import Cause
from imc_pipeline.sfm.verdict.findings import Findings, verdict_of
from imc_pipeline.sfm.verdict.record import Verdict
from imc_pipeline.sfm.view_graph import ViewGraph

ROUGH_ANGLE, ROUGH_ERROR = 20.0, 30.0
"""In degrees and in pixels: how far a ray may miss its point while a focal length is a guess."""

Poses = Mapping[str, Posed]


def map_known_poses(
    scene: Scene, given: ViewGraph, poses: Poses, seed: int
) -> tuple[list[Model], Verdict]:
    """Triangulate the photos that have poses, and then register the others."""
    poses = {photo: posed for photo, posed in poses.items() if photo in given.images}
    findings = Findings(removed=dict.fromkeys(tagged_mirror_images(scene, given), Cause.MIRRORED))
    usable = given.among(given.images.keys() - findings.removed.keys() | poses.keys())
    graph = _with_given_cameras(calibrated(usable), poses)
    if not (posed := graph.among(poses)).pairs:
        raise InputError("no two of the photos with known poses match, so nothing is triangulated")
    trusted = posed.only(skeleton(posed.weights, options.SKELETON_NEIGHBOURS))
    if not all(image.camera.is_fixed for image in trusted.images.values()):
        graph = with_cameras_of(_calibrating(trusted, poses, seed), graph)
    model = _triangulated(graph.only(trusted.pairs), poses, seed)
    agreeing = _agreeing(model, graph)
    contradicted = posed.best_pairs().keys() - {photo for pair in agreeing for photo in pair}
    if 2 * len(contradicted) >= len(posed.best_pairs()):
        raise InputError(
            f"the matches contradict the poses of {len(contradicted)} of {len(poses)} photos. A "
            "pose must be from world to camera, with x right, y down and z forward, and intrinsics "
            "must be those of the stored photos"
        )
    model = _triangulated(with_cameras_of(model, graph).only(agreeing), poses, seed)
    model = _with_other_photos(model, graph, poses, findings, seed)
    findings.explained |= explained_shares(model, graph)
    sift = cache(lambda photo: ThumbnailFeatures.of(scene.images[photo]))
    verdict = verdict_of(scene, graph, [model], findings, sift)
    if contradicted:
        names = some(list(map(scene.file_name, contradicted)))
        note = f"no matches agree with the given poses of {names}, which are kept as they are"
        verdict = replace(verdict, notes=[*verdict.notes, note])
    return [model], verdict


def _with_given_cameras(graph: ViewGraph, poses: Poses) -> ViewGraph:
    """The cameras that came with the poses stay fixed, unless `--intrinsics` gave others."""
    first = 1 + max(image.camera.number for image in graph.images.values())
    known: dict[ColmapCamera, ColmapCamera] = {}
    cameras, by_start = {}, defaultdict(set)
    for photo, posed in poses.items():
        if posed.camera and not (start := graph.images[photo].camera).parameters:
            numbered = replace(posed.camera, number=first + len(known), is_fixed=True)
            cameras[photo] = known.setdefault(posed.camera, numbered)
            by_start[start].add(cameras[photo])
    # A photo that shares its camera with posed ones gets theirs.
    sole = {start: own.pop() for start, own in by_start.items() if len(own) == 1}
    shared = {p: sole[image.camera] for p, image in graph.images.items() if image.camera in sole}
    return graph.with_cameras(shared | cameras)


def _calibrating(graph: ViewGraph, poses: Poses, seed: int) -> Model:
    """A rough model with the simplest cameras that fit.

    A fixed pose cannot turn to make up for a principal point that lies off the centre.
    """
    model = thinned(triangulated(graph.database, poses, seed, ROUGH_ANGLE))
    adjust(model, fixed=poses, scale=ROUGH_ERROR)
    adjust(model, fixed=poses)
    for principal_point in (False, True):
        freer = model.rebuilt({p: replace(model.camera(p), is_held=False) for p in model.photos})
        adjust(freer, principal_point, fixed=poses, scale=ROUGH_ERROR)
        adjust(freer, principal_point, fixed=poses)
        model = freer if options.REFUTING * model_error(freer) < model_error(model) else model
    return model


def _triangulated(graph: ViewGraph, poses: Poses, seed: int) -> Model:
    return adjusted(triangulated(graph.database, poses, seed), poses)


def _agreeing(model: Model, graph: ViewGraph) -> set[Pair]:
    shares = explained_shares(model, graph)
    return {pair for pair, share in shares.items() if share >= options.PARTLY_EXPLAINED}


def _with_other_photos(
    model: Model, graph: ViewGraph, poses: Poses, findings: Findings, seed: int
) -> Model:
    """Each is registered by its most trusted pairs first, and kept if the model bears it out."""
    for neighbours in (options.SKELETON_NEIGHBOURS, options.FURTHER_NEIGHBOURS):
        trusted, count = skeleton(graph.weights, neighbours), 0
        while count < len(model) < len(graph.images):
            count, placed = len(model), set(model.photos)
            pairs = _agreeing(model, graph) | {p for p in trusted if not placed.issuperset(p)}
            content = with_cameras_of(model, graph).only(pairs).database
            model = adjusted(with_registered(model, content, seed), poses)
    if len(model) == len(poses):
        return model
    shares, best = explained_shares(model, graph), graph.among(model.photos).best_pairs()
    wrong = undetermined_photos(model, graph)
    wrong |= {photo: Cause.LOOK_ALIKE for pair in conflicts(model.sparse()) for photo in pair}
    wrong |= {p: Cause.CONTRADICTED for p in best if shares[best[p]] < options.CONTRADICTED}
    wrong = {photo: cause for photo, cause in wrong.items() if photo not in poses}
    findings.removed |= wrong
    model.remove(wrong)
    return adjusted(model, poses)
