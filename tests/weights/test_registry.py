import hashlib
import io
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from imc_pipeline import InputError
from imc_pipeline.cli import main
from imc_pipeline.weights import registry

CONTENT = b"hello\n"
BLOB_ID = "ce013625030ba8dba906f756967f9e9ca394464a"  # echo hello | git hash-object --stdin


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(404 if self.path == "/gone" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/good": CONTENT, "/short": CONTENT[:2]}.get(self.path, b"other\n"))

    def log_message(self, *_):
        pass


@pytest.fixture
def requests(monkeypatch):
    """Put a loopback server's files in place of the manifest, and list what it is asked for."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        digest = f"sha256:{hashlib.sha256(CONTENT).hexdigest()}"
        entries = {
            name: registry.OutsideWeights(
                name, "Toy", f"http://127.0.0.1:{server.server_port}/{name}", digest, "Strict", "-"
            )
            for name in ("good", "short", "swapped", "gone")
        }
        monkeypatch.setattr(registry, "manifest", lambda: entries)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server.requests
        server.shutdown()


@pytest.mark.parametrize("answer", ["", "\n", "n\n"])
def test_nothing_is_fetched_without_consent(requests, monkeypatch, capsys, answer):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    assert main(["weights", "good"]) == 1
    assert "Licence: Strict" in capsys.readouterr().out
    with pytest.raises(InputError, match="run `imc weights good`"):
        registry.locate("good")
    assert requests == []


def test_a_download_is_kept_and_verified_at_each_use(requests, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    assert main(["weights", "good"]) == main(["weights", "good"]) == 0
    assert requests == ["/good"]
    assert registry.locate("good").read_bytes() == CONTENT

    registry.locate("good").write_bytes(b"rot")
    with pytest.raises(InputError, match="damaged"):
        registry.locate("good")
    main(["weights"])
    assert ["good", "damaged"] in [row.split()[:2] for row in capsys.readouterr().out.splitlines()]
    assert main(["weights", "good", "--yes"]) == 0
    assert registry.locate("good").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("name", "cause"),
    [("short", "early"), ("swapped", "hash"), ("gone", "--file"), ("god", "did you mean good?")],
)
def test_a_bad_download_leaves_nothing(requests, capsys, name, cause):
    assert main(["weights", name, "--yes"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(registry.weights_folder().iterdir())


def test_a_local_file_stands_in_for_the_download(requests, tmp_path):
    file = tmp_path / "copy.pth"
    file.write_bytes(CONTENT)
    assert main(["weights", "gone", "--file", str(file)]) == 0
    file.write_bytes(b"wrong")
    assert main(["weights", "gone", "--file", str(file)]) == 1
    assert registry.locate("gone").read_bytes() == CONTENT
    assert requests == []


def test_blob_ids_are_those_of_git():
    entry = replace(registry.lookup("superpoint-v1"), hash=f"git-blob:{BLOB_ID}")
    assert entry.matches(CONTENT)
    assert not entry.matches(b"hullo\n")
