import pytest

from imc_pipeline import InputError, load_config
from imc_pipeline.config.load import config_to_toml, presets

TEXT = "# Façades\n\n[match]\nratio = 0.7\n\n[datasets.castles.stereo]\nthreshold = 2\n"


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(TEXT)
    return path


def test_each_layer_changes_only_what_it_names(file):
    overrides = ["extract.keypoints=10", "verify.stereo.refine = False", "match.ratio=.6"]
    config, preset = load_config("rootsift-nn", file, overrides, 20), load_config("rootsift-nn")
    assert (config.extract.method, config.extract.keypoints) == ("rootsift", 20)
    assert config.match.ratio == 0.6
    changes = {"threshold": 2, "refine": False}
    assert config.verification("castles", "stereo") == preset.verify.stereo.model_copy(
        update=changes
    )


@pytest.mark.parametrize("preset", presets())
def test_a_written_config_reads_back(file, preset):
    config = load_config(preset, file, ["verify.stereo.iterations=77"])
    file.write_text(config_to_toml(config))
    again = load_config(preset, file)
    assert again == config
    assert again.verification("castles", "stereo").iterations == 77


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_file_from_windows_reads_like_a_clean_one(file, encoding):
    clean = load_config(file=file)
    file.write_text(TEXT, encoding, newline="\r\n")
    assert load_config(file=file) == clean


@pytest.mark.parametrize("written", ["models/w.pth", r"models\w.pth"])
def test_a_weights_path_is_relative_to_its_file(file, written):
    file.write_text(f"extract.weights = '{written}'\nmatch.weights = 'superglue-outdoor'")
    config = load_config(file=file)
    assert config.extract.weights == str(file.parent.resolve() / "models" / "w.pth")
    assert config.match.weights == "superglue-outdoor"


def test_another_method_does_not_inherit_weights():
    overrides = ["extract.weights=superpoint-v1", "extract.method=aliked"]
    named = ["extract.method=superpoint", *overrides]
    assert load_config(overrides=named).extract.weights is None
    assert load_config(overrides=overrides[::-1]).extract.weights == "superpoint-v1"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("extract.keypionts=5", "unknown key extract.keypionts: did you mean extract.keypoints?"),
        ("keypoints=5", "did you mean extract.keypoints?"),
        ("verify.threshold=1", "did you mean verify.stereo.threshold?"),
        ("extrct.keypoints=5", "did you mean extract?"),
        ("datasets.x.stereo.treshold=1", "did you mean datasets.x.stereo.threshold?"),
        ("match.zzz=1", "choose from match.method, "),
        ("extract.keypoints=0", "keypoints must be a whole number, at least 1 and at most 50000"),
        ("extract.keypoints=true", "extract.keypoints must be a whole number"),
        ("match.ratio=nan", "match.ratio must be a number, at least 0 and at most 1, not nan"),
        ("datasets.x.stereo.threshold=0", "x.stereo.threshold must be a number, above 0 and at"),
        ("anchors.method=magic", "anchors.method must be 'smfnet' or 'none', not 'magic'"),
        ("verify=3", "verify is a table"),
        ("version=2", "version 2 is not one"),
        ("seed", "--set takes key=value"),
    ],
)
def test_a_bad_setting_is_explained(override, message):
    with pytest.raises(InputError) as refusal:
        load_config(overrides=[override])
    assert message in str(refusal.value)


@pytest.mark.parametrize(("text", "cause"), [("seed = -1", "seed must"), ("\n[match", "TOML")])
def test_a_bad_file_is_named(file, text, cause):
    file.write_text(text)
    with pytest.raises(InputError, match=f"mine.toml.*{cause}"):
        load_config(file=file)


def test_a_budget_beyond_the_categories_warns(caplog):
    load_config(keypoints=8000)
    assert not caplog.text
    assert load_config(keypoints=8192).extract.keypoints == 8192
    assert "category ends at 8000" in caplog.text


def test_a_later_general_setting_wins_over_a_presets_dataset():
    assert load_config("superpoint-nn").verification("pragueparks", "stereo").threshold == 1.5
    config = load_config(overrides=["verify.stereo.threshold=2"])
    assert config.verification("pragueparks", "stereo").threshold == 2
    assert config.verification("pragueparks", "multiview").threshold == 3


def test_stereo_alone_is_stabilised_whatever_else_is_set():
    config = load_config(overrides=["verify.stereo.iterations=5", "verify.multiview.iterations=5"])
    assert config.verification("phototourism", "stereo").stabilise
    assert not config.verification("phototourism", "multiview").stabilise


@pytest.mark.parametrize("dataset", ["phototourism", "pragueparks", "own"])
def test_for_mapping_both_tasks_have_the_multiview_settings(dataset):
    config = load_config()
    wanted = config.verification(dataset, "multiview").model_dump()
    assert config.verification(dataset, "stereo").model_dump() != wanted
    for task in ("stereo", "multiview"):
        assert config.for_mapping().verification(dataset, task).model_dump() == wanted
