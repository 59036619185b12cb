"""The versions of the installed libraries that results depend on."""

import platform
from contextlib import suppress
from importlib import metadata

from imc_pipeline.version import __version__

_OPENCV = [f"opencv{parts}-python{gui}" for parts in ("", "-contrib") for gui in ("", "-headless")]
"""Any of these may be the one that provides `cv2`."""
NUMERICS = "numpy", "scipy", *_OPENCV
FOR_MATCHING = "pillow", "torch"
FOR_VERIFYING = "poselib", "pydegensac"


def version_of(name: str) -> str | None:
    """It is read afresh, since a notebook may upgrade a library for the workers of its next run."""
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(name)
    return None


def versions() -> dict[str, str]:
    names = sorted([*NUMERICS, *FOR_MATCHING, *FOR_VERIFYING, "kornia", "pycolmap"])
    installed = {name: version for name in names if (version := version_of(name))}
    return {"imc-pipeline": __version__, "python": platform.python_version(), **installed}
