"""The `imc` command. Each subcommand is a function in a module of its own, imported when called."""

import errno
import io
import logging
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from imc_pipeline.errors import InputError, enough_memory
from imc_pipeline.version import __version__

if TYPE_CHECKING:
    from cyclopts import App

COMMANDS = {
    "demo": "Render a scene and take it through the whole pipeline.",
    "run": "Extract, match and verify photos, and write the challenge's h5 files.",
    "evaluate": "Score a submission on stereo and multiview.",
    "reconstruct": "Build a COLMAP model of each scene.",
    "localize": "Find the poses of new photos in a model.",
    "pack": "Zip a run as a submission, and check it.",
    "check": "Check a submission against every rule of the format.",
    "compare": "Set budgets, presets and submissions side by side.",
    "tune": "Choose the thresholds of each dataset and task, and write them as a config.",
    "report": "Score a submission, and show why in one HTML page.",
    "match": "Match two photos and draw the result.",
    "measure": "Take the paper's measures on scenes, homographies or a posed pair list.",
    "export": "Write results as hloc's h5 files, a COLMAP database or a table of poses.",
    "truth": "Make a validation scene from a COLMAP model.",
    "train": "Train one of the networks.",
    "weights": "List, download and verify weights that others trained.",
}
_INSTALL = "install imc-pipeline again with its dependencies, as its README says"


def build_app() -> "App":
    from cyclopts import App, Parameter

    app = App(
        name="imc",
        help="From photos to a checked Image Matching Challenge 2021 submission.",
        version=__version__,
        # A Markdown parser would take longer to import than all the rest.
        help_format="plaintext",
        default_parameter=Parameter(negative=()),
        result_action="return_int_as_exit_code_else_zero",
        suppress_keyboard_interrupt=False,
    )
    for position, (name, summary) in enumerate(COMMANDS.items()):
        app.command(f"imc_pipeline.cli.{name}:{name}", name=name, help=summary, sort_key=position)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status. A fault outside the program is one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not cost the summary of a long run.
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    # Dask logs a traceback for a lost connection, which the pool reports in one line.
    handler.addFilter(lambda record: not record.name.startswith("distributed"))
    logging.basicConfig(format="imc: warning: %(message)s", handlers=[handler])
    try:
        return _call(arguments)
    except ImportError as error:
        return _fail(f"error: a library cannot be loaded ({error}): {_INSTALL}", 1)
    except InputError as error:
        return _fail(f"error: {error}", 1)
    except OSError as error:
        return _fail(f"error: {_describe(error)}", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _call(arguments: Sequence[str] | None) -> int:
    from cyclopts import CycloptsError

    try:
        with enough_memory("in this command", "lower --workers, or choose fewer --scenes"):
            return build_app()(arguments, print_error=False, exit_on_error=False)
    except CycloptsError as error:
        return _fail(f"error: {error}", 2)


def _describe(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full: free some space, then repeat the command"
    if error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _fail(message: str, status: int) -> int:
    print("imc:", *filter(None, map(str.strip, message.splitlines())), file=sys.stderr)
    return status
