"""The modules that import pycolmap. Only workers load them, from inside their jobs."""

import signal
from contextlib import suppress

try:
    import pycolmap
except RuntimeError as error:  # Its word for a system library that is missing.
    raise ImportError(f"pycolmap: {error.__cause__ or error}") from error

# Importing pycolmap gives SIGTERM to a handler that prints the stack, and can deadlock doing so.
# Python still knows the one before it, but can put it back only in the main thread.
with suppress(ValueError):
    signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)

# COLMAP logs every step to the terminal and to files. Its failures are raised in any case.
pycolmap.logging.logtostderr = True
pycolmap.logging.minloglevel = int(pycolmap.logging.FATAL)
