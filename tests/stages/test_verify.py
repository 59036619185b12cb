import cv2
import numpy as np
import poselib
import pydegensac
import pytest
from scipy.spatial.transform import Rotation

from imc_pipeline.config.load import load_config, presets
from imc_pipeline.config.schema import TASKS, Config, StereoVerifyConfig, VerifyConfig
from imc_pipeline.estimation.camera_priors import map_cameras
from imc_pipeline.estimation.fundamental import fundamental_inliers
from imc_pipeline.estimation.inlier_selection import unbiased_inliers
from imc_pipeline.geometry.affine import rotation
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.epipolar import fundamental_matrix, sampson_distance
from imc_pipeline.geometry.pose import stereo_error
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.verify import verify_matches

K = np.array([[900.0, 0, 500], [0, 900, 375], [0, 0, 1]])
SIZES = (1001, 751), (1001, 751)
TURN = Rotation.from_euler("y", 0.25).as_matrix()
A, B = Camera(K, np.eye(3), np.zeros(3)), Camera(K, TURN, np.array([-2.5, 0.2, 0.4]))

each_task = pytest.mark.parametrize(
    "config", [StereoVerifyConfig(), VerifyConfig()], ids=["stereo", "multiview"]
)


def correspondences(seed, off_plane=400, second=B, relief=4):
    """400 true matches, all but `off_plane` of them on one wall, then 200 wrong ones."""
    rng = np.random.default_rng(seed)
    a = rng.uniform(0, (1000, 750), (600, 2))
    depths = np.where(np.arange(600) < off_plane, rng.uniform(10 - relief, 10 + relief, 600), 10)
    b = second.project(A.lift(a, depths))[0] + rng.normal(0, 0.3, (600, 2))
    b[400:] = rng.uniform(0, (1000, 750), (200, 2))
    return a, b, np.ones(600)


@pytest.mark.parametrize("zoom", [1, 4])
def test_the_threshold_follows_the_noise_of_large_photos(zoom):
    a, b, scores = correspondences(0)
    sizes = ((1001 * zoom, 751 * zoom),) * 2
    fixed, following = (
        fundamental_inliers(zoom * a, zoom * b, scores, sizes, VerifyConfig(follow_noise=on), 0)
        for on in (False, True)
    )
    assert following[:400].mean() > 0.9 and following[400:].mean() < 0.03
    assert (fixed == following).all() if zoom == 1 else fixed[:400].mean() < 0.85


@pytest.mark.parametrize("off_plane", [400, 16])
@pytest.mark.parametrize("seed", range(4))
def test_inliers_give_the_pose_also_beside_a_dominant_plane(seed, off_plane):
    a, b, scores = correspondences(seed, off_plane)
    inliers = fundamental_inliers(a, b, scores, SIZES, StereoVerifyConfig(threshold=0.75), seed)
    assert inliers[:400].mean() > 0.7
    assert inliers[400:].sum() <= 4
    # A wrong match that lies on its epipolar line costs up to two degrees. Fitting the wall
    # alone costs tens.
    assert np.degrees(max(stereo_error(a[inliers], b[inliers], A, B))) < 3


def test_the_seed_decides_the_result():
    a, b, scores = correspondences(0)
    config = VerifyConfig(threshold=0.3, iterations=50, refine=False)
    first, other, again = (
        fundamental_inliers(a, b, scores, SIZES, config, seed) for seed in (1, 2, 1)
    )
    assert (first == again).all()
    assert (first != other).any()


def test_unconfident_matches_are_dropped():
    a, b, scores = correspondences(0)
    scores[:100] = 0.1
    inliers = fundamental_inliers(a, b, scores, SIZES, VerifyConfig(match_threshold=0.2), 0)
    assert not inliers[:100].any()
    assert inliers[100:400].mean() > 0.9


@pytest.mark.parametrize("count", range(8))
def test_too_few_matches_give_none(count):
    a, b, scores = (array[:count] for array in correspondences(0))
    assert fundamental_inliers(a, b, scores, SIZES, VerifyConfig(), 0).tolist() == [False] * count


@pytest.mark.parametrize("second", [A, Camera(K, TURN, np.zeros(3))], ids=["same", "rotation"])
@each_task
def test_cameras_at_one_position_keep_their_matches(second, config):
    a, b, scores = correspondences(0, second=second)
    kept = fundamental_inliers(a, b, scores, SIZES, config, 0)[:400].mean()
    assert kept > (0.6 if config.stabilise else 0.9)


@each_task
def test_one_point_repeated_gives_a_valid_mask(config):
    a = np.ones((30, 2))
    assert fundamental_inliers(a, a, np.ones(30), SIZES, config, 0).sum() in (0, 30)


def mean_error(config, count=600, **scene):
    errors = []
    for seed in range(6):
        a, b, scores = (array[:count] for array in correspondences(seed, **scene))
        inliers = fundamental_inliers(a, b, scores, SIZES, config, seed)
        errors.append(max(stereo_error(a[inliers], b[inliers], A, scene.get("second", B))))
    return np.degrees(np.mean(errors))


def test_stabilising_helps_on_a_nearly_flat_wall():
    plain = mean_error(StereoVerifyConfig(stabilise=False), 400, relief=0.03)
    assert mean_error(StereoVerifyConfig(), 400, relief=0.03) < 0.6 * plain


def error_with_b_turned(degrees, size, picture=None):
    errors = []
    for seed in range(6):
        a, b, scores = (array[:400] for array in correspondences(seed, relief=0.03))
        turned = (b - K[:2, 2]) @ rotation(np.radians(degrees)).T + (np.array(size) - 1) / 2
        sides = Features(a, a, scores, SIZES[0]), Features(turned, b, scores, size, picture=picture)
        matches = Matches(np.arange(400)[:, None].repeat(2, axis=1), scores)
        kept = verify_matches(*sides, matches, StereoVerifyConfig(), seed).indices[:, 0]
        errors.append(max(stereo_error(a[kept], b[kept], A, B)))
    return np.degrees(np.mean(errors))


def test_a_rotated_photo_is_stabilised_as_well_as_an_upright_one():
    limit = 1.25 * error_with_b_turned(0, SIZES[1])
    assert error_with_b_turned(90, (751, 1001)) < limit
    assert error_with_b_turned(45, (1239, 1239), picture=(1002, 752)) < limit
    assert error_with_b_turned(45, (1239, 1239)) > limit


@pytest.mark.parametrize("seed", range(4))
def test_a_slight_distortion_in_thousands_of_matches_does_not_rotate_the_pose(seed):
    rng = np.random.default_rng(seed)
    a = rng.uniform(0, (1000, 750), (2000, 2))
    b = B.project(A.lift(a, rng.uniform(9.95, 10.05, 2000)))[0] + rng.normal(0, 0.3, a.shape)
    outward = a - K[:2, 2]
    a += 0.002 * outward * np.square(outward / 500).sum(axis=1, keepdims=True)
    inliers = fundamental_inliers(a, b, np.ones(2000), SIZES, StereoVerifyConfig(), seed)
    # Taking the errors to be independent gives up to three degrees.
    assert np.degrees(max(stereo_error(a[inliers], b[inliers], A, B))) < 1.3


def error_with_leaning_matches(strengths, seed):
    """The first 5900 of 8000 matches on a wall lean a little, as under a wrong guide."""
    rng = np.random.default_rng(seed)
    a = rng.uniform(0, (1000, 750), (8000, 2))
    depths = rng.uniform(9.8, 10.2, 8000)
    b = B.project(A.lift(a, depths))[0] + rng.normal(0, 0.3, a.shape)
    b[:5900, 1] += 2.5 * (depths[:5900] - 10)
    sides = (Features(points, points, strengths, SIZES[0]) for points in (a, b))
    matches = Matches(np.arange(8000)[:, None].repeat(2, axis=1), np.ones(8000))
    kept = verify_matches(*sides, matches, StereoVerifyConfig(), seed).indices[:, 0]
    assert len(kept) > 4000  # The weak keypoints' matches are still inliers.
    return np.degrees(max(stereo_error(a[kept], b[kept], A, B)))


def test_matches_of_weak_keypoints_do_not_outvote_those_of_strong_ones():
    ranked, tied = (
        np.mean([error_with_leaning_matches(strengths, seed) for seed in range(3)])
        for strengths in (np.arange(8000.0), np.ones(8000))
    )
    assert ranked < tied / 2


@pytest.mark.parametrize(
    "intrinsics",
    [[[2700, 0, 500], [0, 2700, 375], [0, 0, 1]], [[900, 0, 250], [0, 900, 600], [0, 0, 1]]],
    ids=["zoomed", "cropped"],
)
def test_matches_overrule_what_is_assumed_of_the_cameras(intrinsics):
    second = Camera(np.array(intrinsics, float), B.R, B.T)
    assert mean_error(StereoVerifyConfig(), second=second) < 0.5


def test_confident_matches_lead_a_short_search_through_many_wrong_ones():
    a, b, _ = (array[::-1][:260] for array in correspondences(0))
    scores = np.where(np.arange(260) < 200, 0.3, 0.9)
    inliers = fundamental_inliers(a, b, scores, SIZES, VerifyConfig(iterations=40), 0)
    assert inliers[200:].mean() > 0.9
    assert inliers[:200].sum() <= 4


@pytest.mark.parametrize("focals", [(500, 500), (600, 1800), (4000, 3000)], ids=str)
def test_map_refinement_fits_exact_matches_whatever_the_focal_lengths(focals):
    first, second = (
        Camera(np.array([[focal, 0, 500.0], [0, focal, 375], [0, 0, 1]]), pose.R, pose.T)
        for focal, pose in zip(focals, (A, B), strict=True)
    )
    rng = np.random.default_rng(0)
    a = rng.uniform(0, (1000, 750), (300, 2))
    b = second.project(first.lift(a, rng.uniform(7, 13, 300)))[0]
    starts = [fundamental_matrix(B, A), fundamental_matrix(first, second)]
    model = map_cameras(starts, a, b, np.ones(300), 0.3, SIZES).best_fundamental
    assert sampson_distance(model, a, b).mean() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_map_refinement_recovers_from_a_start_that_fits_the_wall_alone(seed):
    a, b, weights = (part[:400] for part in correspondences(seed, off_plane=30, relief=1))
    wall = cv2.findHomography(a[30:], b[30:])[0]
    start = np.cross([300.0, 500, 1], wall, axis=0)
    found = map_cameras([start], a, b, weights, 0.2, SIZES).best_fundamental
    assert np.median(sampson_distance(found, a[:30], b[:30])) < 0.4


def test_a_plain_fit_to_the_balanced_matches_gives_back_the_model():
    a, b, _ = (array[:400] for array in correspondences(1, off_plane=30))
    kept = unbiased_inliers(fundamental_matrix(A, B), a, b)
    assert kept.mean() >= 0.7
    assert max(stereo_error(a[kept], b[kept], A, B)) < 0.25 * max(stereo_error(a, b, A, B))


def with_caption(a, b, scores, count):
    """With `count` more matches, which stay at the same pixels and are the most confident."""
    still = np.random.default_rng(0).uniform((700, 650), (1000, 750), (count, 2))
    return np.vstack([a, still]), np.vstack([b, still]), np.r_[0.8 * scores, np.ones(count)]


@each_task
def test_a_caption_does_not_outvote_the_scene(config):
    a, b, scores = with_caption(*(array[330:420] for array in correspondences(0)), 150)
    inliers = fundamental_inliers(a, b, scores, SIZES, config, 0)
    assert inliers[:70].sum() >= 45 and not inliers[90:].any()


def test_the_far_points_of_a_drive_are_kept():
    ahead = Camera(K, np.eye(3), np.array([0, 0, -1.0]))
    a, b, scores = with_caption(*correspondences(0, second=ahead), 50)
    assert fundamental_inliers(a, b, scores, SIZES, VerifyConfig(), 0)[600:].all()


@pytest.fixture
def searches(monkeypatch):
    """The name and the allowed iterations of each search that runs."""
    seen = []

    def watch(module, name, iterations):
        search = getattr(module, name)

        def watched(*args, **options):
            if name != "findHomography" or len(args) > 2 or options:  # Or else it is least squares.
                seen.append((name, iterations(*args, **options)))
            return search(*args, **options)

        monkeypatch.setattr(module, name, watched)

    class Sampler(np.random.Generator):
        def integers(self, *args, size):
            seen.append(("parallax", size[-1]))
            return super().integers(*args, size=size)

    watch(pydegensac, "findFundamentalMatrix", lambda *_, **options: options["max_iters"])
    watch(cv2, "findHomography", lambda *_, **options: options["maxIters"])
    watch(poselib, "estimate_fundamental", lambda *args: args[2]["max_iterations"])
    watch(poselib, "estimate_relative_pose", lambda *args: args[4]["max_iterations"])
    monkeypatch.setattr(np.random, "default_rng", lambda seed: Sampler(np.random.PCG64(seed)))
    return seen


@pytest.mark.parametrize("iterations", [1, 2, 7, 100, 1500, 10_000])
@pytest.mark.parametrize("count", [400, 600], ids=["clean", "a third wrong"])
@pytest.mark.parametrize(("refine", "kinds"), [(True, 5), (False, 2)])
def test_all_searches_together_stay_within_the_iterations(
    searches, iterations, count, refine, kinds
):
    a, b, scores = (array[:count] for array in correspondences(0, off_plane=16))
    config = StereoVerifyConfig(iterations=iterations, refine=refine, five_point=True)
    fundamental_inliers(a, b, scores, SIZES, config, 0)
    names, counts = zip(*searches, strict=True)
    assert min(counts) >= 1
    assert sum(counts) <= iterations
    assert iterations < 1500 or len(set(names)) == kinds


@pytest.mark.parametrize("iterations", [40, 100, 10_000])
def test_the_search_without_a_caption_shares_those_iterations(searches, iterations):
    a, b, scores = with_caption(*(array[330:420] for array in correspondences(0)), 150)
    fundamental_inliers(a, b, scores, SIZES, VerifyConfig(iterations=iterations), 0)
    assert sum(count for _, count in searches) <= iterations


@pytest.mark.parametrize("five_point", [False, True])
def test_an_essential_matrix_is_searched_for_only_on_request(searches, five_point):
    fundamental_inliers(*correspondences(0), SIZES, StereoVerifyConfig(five_point=five_point), 0)
    assert ("estimate_relative_pose" in dict(searches)) == five_point


@pytest.mark.parametrize("preset", presets())
def test_no_preset_uses_five_point(preset):
    config = load_config(preset)
    for dataset in ("any", *config.datasets):
        assert not any(config.verification(dataset, task).five_point for task in TASKS)


def test_settings_from_before_five_point_load_and_do_not_name_the_same_inliers():
    old = {"threshold": 0.5, "match_threshold": 0.2, "iterations": 10_000}
    old |= {"confidence": 0.999999, "refine": True, "stabilise": True}
    loaded = Config.model_validate({"verify": {"stereo": old}}).verification("any", "stereo")
    # The cache's key is a digest of this table, and the old one stood for five-point's inliers.
    assert loaded.model_dump() == old | {
        "five_point": False,
        "min_overlap": 0,
        "follow_noise": False,
    }


@pytest.mark.parametrize(("overlap", "kept"), [(None, True), (0.3, True), (0.29, False)])
def test_a_pair_that_is_unlikely_to_overlap_gets_no_inliers(overlap, kept):
    *points, scores = correspondences(0)
    a, b = (Features(side, side[:, :0], scores, SIZES[0]) for side in points)
    matches = Matches(np.arange(600).repeat(2).reshape(-1, 2), scores, overlap)
    inliers = verify_matches(a, b, matches, VerifyConfig(min_overlap=0.3), 0)
    assert (len(inliers) > 300) if kept else (len(inliers) == 0)
    assert inliers.overlap == overlap
