"""Print constraints for pip: pyproject.toml's lower bounds, and constraints.txt for the rest.

torch keeps its pinned version, since pip's older builds for Linux bring gigabytes of CUDA.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
needs = sum(project["optional-dependencies"].values(), project["dependencies"])
bounds = dict(re.findall(r"([\w-]+)>=([\d.]+)", " ".join(needs)))
pins = dict(re.findall(r"([\w-]+)==(\S+)", (ROOT / "constraints.txt").read_text("utf-8")))
del bounds["torch"], pins["pydantic-core"]  # Each pydantic pins a core of its own.
print(*(f"{name}=={version}" for name, version in (pins | bounds).items()), sep="\n")
