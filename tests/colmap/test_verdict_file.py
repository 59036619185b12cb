"""The verdict's file gives back the value that wrote it, or says what is wrong with it."""

import json

import pytest

from imc_pipeline.errors import InputError
from imc_pipeline.sfm.verdict.record import (
    VERDICT_NAME,
    Doubt,
    ModelVerdict,
    PairVerdict,
    Split,
    Verdict,
    read_verdict,
)

WEAK = Doubt("weakly-held", ["b"], "it sees few points")
VERDICT = Verdict(
    [ModelVerdict("colmap", ["a", "b"], [WEAK]), ModelVerdict("colmap-2", ["c", "é"])],
    [Split(["a", "b"], ["c", "é"], "they conflict")],
    [PairVerdict("b", "a", 80, "agrees"), PairVerdict("c", "a", 60, "rejected", "they conflict")],
    {"f": "no keypoints"},
)


def test_a_verdict_is_read_as_written(tmp_path):
    assert read_verdict(tmp_path) is None
    later = json.loads(VERDICT.as_json()) | {"a later field": 1}
    (tmp_path / VERDICT_NAME).write_text(json.dumps(later))
    assert read_verdict(tmp_path) == VERDICT
    assert VERDICT.doubtful == {"b": [WEAK]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[]", "not a verdict of version 1"),
        ('{"version": 2}', "not a verdict of version 1"),
        ('{"version": 1, "models": [{"folder": "colmap"}]}', "damaged at models.0.photos"),
    ],
)
def test_another_file_is_refused(tmp_path, content, cause):
    (tmp_path / VERDICT_NAME).write_text(content)
    with pytest.raises(InputError, match=cause):
        read_verdict(tmp_path)
