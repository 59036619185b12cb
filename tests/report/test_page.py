import csv
import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest

from imc_pipeline import evaluate, load_config, run
from imc_pipeline.cli import main

pytestmark = pytest.mark.usefixtures("inline")
SIFT = load_config("rootsift-nn", keypoints=500)
LABEL = "=1+1/street"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_compare_writes_tables_and_a_page(street, tmp_path, capsys):
    other = tmp_path / "<img src=x onerror=alert(1)> $a^$"
    run(street, other, SIFT)
    archive = shutil.make_archive(other, "zip", other, "=1+1")
    words = ["--out", tmp_path, "--preset", "rootsift-nn", "--keypoints", "40,500"]
    assert main(["compare", str(street), archive, *map(str, words)]) == 0
    assert "rootsift-nn-500" in capsys.readouterr().out

    few, many, zipped = json.loads((tmp_path / "comparison.json").read_text())["lines"][:3]
    assert many["columns"]["mAA@10"] == evaluate(street, other, "stereo").maa("stereo")
    assert many["significant"] and many["gain"] > 0.2 and few["gain"] is None
    assert zipped["gain_interval"] == many["gain_interval"]
    assert zipped["columns"]["Seconds"] is None and many["columns"]["Seconds"] > 0
    assert zipped["columns"]["MB"] == many["columns"]["MB"] > few["columns"]["MB"]

    with (tmp_path / "comparison.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["Scope"] == f"'{LABEL}"
    assert float(rows[1]["Gain"]) == many["gain"]
    assert float(rows[-1]["Registered"]) > 0.5

    page = Page(tmp_path / "report.html")
    assert other.name in page.text
    sources = [own[key] for _, own in page.tags for key in ("src", "href") if key in own]
    assert len(sources) > 10 and all(source.startswith("data:image/") for source in sources)
    space = json.loads([own for tag, own in page.tags if tag == "canvas"][-1]["data-space"])
    apart = np.abs(np.array(space["found"])[:, None] - space["true"]).max(axis=(2, 3))
    assert apart.min(axis=1).max() < 100 < len(space["points"])
