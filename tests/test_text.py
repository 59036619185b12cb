import pytest

from imc_pipeline.errors import InputError
from imc_pipeline.text import read_json, read_lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "file"
    path.write_bytes(newline.join(["", "é 1.jpg ", " ", "b.jpg", ""]).encode(encoding))
    assert read_lines(path) == ["é 1.jpg", "b.jpg"]
    path.write_bytes(newline.join(["{// why", r'"a": ["é", "\ud83d\udcf7",],}']).encode(encoding))
    assert read_json(path) == {"a": ["é", "\U0001f4f7"]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{\n"a": "\xe9"}', "line 2: not UTF-8"),
        ("{}".encode("utf-16"), "line 1: not UTF-8"),
        ("{}".encode("utf-16-le"), "line 1: not UTF-8"),
        (b"{\n,", "line 2"),
        (b'{"a":1,"a":2}', "Duplicate"),
    ],
)
def test_unreadable_json_names_its_cause(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_json(tmp_path / "file")
