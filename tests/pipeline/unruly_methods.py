"""Extractors and matchers that misbehave on cue, for `module:callable`."""

import os
import signal
import time
from pathlib import Path

from imc_pipeline.stages.extractors import rootsift
from imc_pipeline.stages.matchers import nearest

CURSED_WIDTH = 150


def crashing_extractor(config, device):
    detector = rootsift.load(config, device)

    def detect(image, wanted):
        if image.shape[1] == CURSED_WIDTH:
            os.kill(os.getpid(), signal.SIGSEGV)
        return detector(image, wanted)

    return detect


def crashing_matcher(config, device):
    """Crashes on a pair of two images of the cursed width."""
    matcher = nearest.load(config, device)

    def match(a, b, anchors):
        if a.size[0] == b.size[0] == CURSED_WIDTH:
            os.kill(os.getpid(), signal.SIGSEGV)
        return matcher(a, b, anchors)

    return match


def stalling_matcher(config, device):
    """Hangs on its third pair, having left its pid in $STALL_FILE, unless that file exists."""
    matcher, calls = nearest.load(config, device), []

    def match(a, b, anchors):
        calls.append(None)
        if len(calls) == 3:
            try:
                Path(os.environ["STALL_FILE"]).symlink_to(str(os.getpid()))
            except FileExistsError:
                pass
            else:
                time.sleep(300)
        return matcher(a, b, anchors)

    return match


def starved_matcher(config, device):
    """Dies on every pair, as when the system kills it for its memory."""
    return lambda a, b, anchors: os._exit(137)
