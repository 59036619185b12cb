"""The mapper: calibrate, map the skeleton, add what agrees with it, adjust, and check."""

from collections.abc import Collection, Iterator, Mapping
from functools import cache

from imc_pipeline.colmap.native.adjustment import adjusted
from imc_pipeline.colmap.native.incremental import extend
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import ColmapCamera
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.photos.turned import ThumbnailFeatures
from imc_pipeline.sfm import options
from imc_pipeline.sfm.agreement import explained_shares
from imc_pipeline.sfm.calibration.from_model import (
    refuted_priors,
    refuted_sharing,
    with_cameras_of,
    with_likeliest_cameras,
)
from imc_pipeline.sfm.calibration.from_pairs import calibrated
from imc_pipeline.sfm.disambiguation.faults import Fault, find_fault, unconfirmed
from imc_pipeline.sfm.disambiguation.movers import is_flat_thing, moving_keypoints
from imc_pipeline.sfm.disambiguation.orientation import (
    mirror_images,
    tagged_mirror_images,
    turned_joins,
)
from imc_pipeline.sfm.disambiguation.skeleton import skeleton, without_shortcuts
from imc_pipeline.sfm.initialisation import largest_model
from imc_pipeline.sfm.loops import with_closed_loops
from imc_pipeline.sfm.parallax import lack_of_depth
from imc_pipeline.sfm.registration import undetermined_photos
from imc_pipeline.sfm.verdict.causes import Cause, Note
from imc_pipeline.sfm.verdict.findings import Findings, verdict_of
from imc_pipeline.sfm.verdict.record import Split, Verdict
from imc_pipeline.sfm.view_graph import Rejection, ViewGraph


def map_scene(scene: Scene, graph: ViewGraph, seed: int) -> tuple[list[Model], Verdict]:
    """The models, the largest first, and the verdict on them."""
    mapper = _Mapper(graph, seed)
    sift = cache(lambda photo: ThumbnailFeatures.of(scene.images[photo]))
    usable = mapper.leaving_out(graph, tagged_mirror_images(scene, graph), Cause.MIRRORED)
    usable = mapper.leaving_out(usable, mirror_images(scene, usable, sift), Cause.MIRROR_IMAGE)
    if moving := moving_keypoints(usable):
        mapper.findings.notes.append(Note.MOVING)
        usable = usable.without_keypoints(moving)
    for fault in turned_joins(usable, sift):
        usable = mapper.without(usable, fault)
    models = sorted(mapper.models(calibrated(usable)), key=len, reverse=True)
    return models, verdict_of(scene, graph, models, mapper.findings, sift)


def first_models(graph: ViewGraph, seed: int) -> Iterator[Model]:
    """Those of the skeleton alone, unchecked. They are good enough to suggest pairs."""
    waiting = calibrated(graph).components()
    while waiting:
        if model := _of_skeleton(part := waiting.pop(), seed):
            waiting += part.among(part.images.keys() - set(model.photos)).components()
            yield model


def _of_skeleton(graph: ViewGraph, seed: int) -> Model | None:
    weights = graph.weights
    trusted = without_shortcuts(skeleton(weights, options.SKELETON_NEIGHBOURS), weights)
    model = largest_model(graph.only(trusted), seed)
    # Without depth in the closest pairs, as in a video, a model starts from wider ones.
    if len(model or ()) < 3 and len(trusted) < len(graph.pairs):
        return largest_model(graph, seed)
    return model


class _Mapper:
    """One scene's mapping, and the record of what was decided on the way."""

    def __init__(self, graph: ViewGraph, seed: int) -> None:
        self.given, self.seed, self.findings = graph, seed, Findings()

    def models(self, graph: ViewGraph) -> Iterator[Model]:
        waiting = graph.components()
        while waiting:
            model, rest = self._one_model(waiting.pop())
            waiting += rest.components()
            if model:
                yield model

    def leaving_out(self, graph: ViewGraph, photos: Collection[str], cause: Cause) -> ViewGraph:
        self.findings.removed |= dict.fromkeys(photos, cause)
        return graph.among(graph.images.keys() - set(photos))

    def without(self, graph: ViewGraph, fault: Fault) -> ViewGraph:
        """The graph without the pairs that are to blame for a fault."""
        rejected = dict.fromkeys(fault.pairs, fault.reason)
        if fault.reason == Rejection.SEEN_THROUGH:
            rejected |= dict.fromkeys(unconfirmed(graph.weights, fault), Rejection.UNCONFIRMED)
        self.findings.rejected |= rejected
        first, *others = map(sorted, fault.groups)
        self.findings.splits += [Split(first, other, fault.reason) for other in others]
        return graph.without(rejected)

    def _one_model(self, graph: ViewGraph) -> tuple[Model | None, ViewGraph]:
        """A model of a connected graph, and what is left to map.

        If the model turns out to be folded, that is the whole graph without the false pairs.
        """
        if not (model := _of_skeleton(graph, self.seed)):
            return None, graph.among([])
        if freed := refuted_priors(model) or refuted_sharing(model, graph):
            return None, graph.with_cameras(freed)
        for step in (self._with_agreeing_pairs, self._with_any_photo, None):
            while fault := find_fault(
                model.sparse(), graph, explained := explained_shares(model, graph)
            ):
                wrong = set(model.photos) - fault.groups[0]
                if len(wrong) > max(1, options.SMALL_PART * len(model)) or len(model) <= 2:
                    if freed := _refuted_guesses(model, graph):
                        return None, graph.with_cameras(freed)
                    return None, self.without(graph, fault)
                # A few photos do not bend the rest, and further pairs may yet place them rightly.
                _remove(model, wrong)
                if not step or fault.reason == Rejection.UNCONFIRMED:
                    graph = self.without(graph, fault)
            if step:
                model = step(model, graph, explained)
        rest = graph.among(graph.images.keys() - set(model.photos))
        return self._accepted(model, graph, explained), rest

    def _with_agreeing_pairs(
        self, model: Model, graph: ViewGraph, explained: Mapping[Pair, float]
    ) -> Model:
        further = skeleton(graph.weights, options.FURTHER_NEIGHBOURS)
        model = with_likeliest_cameras(model, graph.groups)
        return with_closed_loops(self._extended(model, graph, explained, further), graph)

    def _with_any_photo(
        self, model: Model, graph: ViewGraph, explained: Mapping[Pair, float]
    ) -> Model:
        """A photo that is still missing may use all its pairs, and then a camera of its own."""
        if len(model) < len(graph.images):
            model = self._extended(model, graph, explained, graph.pairs)
        # Where the shared focal length is open, a single photo's would be more so.
        is_open = any(model.camera(photo).is_held for photo in model.photos)
        may_differ = {p for group in graph.groups if not group.is_certain for p in group.photos}
        missing = may_differ.intersection(graph.images).difference(model.photos)
        shared = [p for p in missing if graph.images[p].camera.number != graph.images[p].number]
        if is_open or not shared:
            return model
        graph = graph.with_cameras(graph.own_cameras(shared))
        return self._extended(model, graph, explained_shares(model, graph), graph.pairs)

    def _extended(
        self,
        model: Model,
        graph: ViewGraph,
        explained: Mapping[Pair, float],
        further: Collection[Pair],
    ) -> Model:
        """With the pairs that agree with it, and the `further` pairs of photos that it lacks."""
        pairs = {pair for pair in further if pair not in explained}
        pairs |= {pair for pair, share in explained.items() if share >= options.PARTLY_EXPLAINED}
        return extend(model, with_cameras_of(model, graph).only(pairs).database, self.seed)

    def _accepted(
        self, model: Model, graph: ViewGraph, explained: Mapping[Pair, float]
    ) -> Model | None:
        """Adjusted, and without the photos whose poses are not determined."""
        # The weakest pairs have the widest steps, so a model with depth soon shows it.
        pairs = sorted(explained, key=graph.inliers.__getitem__)
        pairs = [pair for pair in pairs if explained[pair] >= options.CONFIRMED] or pairs
        flat = Cause.FLAT_THING if is_flat_thing(graph.only(pairs)) else None
        if cause := flat or lack_of_depth(self.given, pairs):
            self.findings.removed |= dict.fromkeys(model.photos, cause)
            return None
        model = adjusted(model)
        while loose := undetermined_photos(model, graph):
            self.findings.removed |= loose
            if len(model) - len(loose) < 2:
                self.findings.removed |= dict.fromkeys(
                    model.photos - loose.keys(), Cause.UNDETERMINED
                )
                return None
            _remove(model, loose)
        self.findings.explained |= explained_shares(model, graph)
        return model


def _refuted_guesses(model: Model, graph: ViewGraph) -> dict[str, ColmapCamera]:
    """Better cameras for those whose focal length was held, if the whole model refutes it.

    The pairs of an orbit fit any focal length. A wrong one curls the circle until it overlaps
    itself, which would pass for a fold.
    """
    if not (held := [photo for photo in model.photos if model.camera(photo).is_held]):
        return {}
    likeliest = with_likeliest_cameras(model, graph.groups)
    better = {model.camera(photo).number: likeliest.camera(photo) for photo in held}
    return {
        photo: camera
        for photo, image in graph.images.items()
        if (camera := better.get(image.camera.number))
        and camera.number == image.camera.number
        and not camera.is_held
    }


def _remove(model: Model, photos: Collection[str]) -> None:
    model.remove(photos)
    adjusted(model)
