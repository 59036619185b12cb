"""What a check finds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from imc_pipeline.errors import InputError


@dataclass
class Findings:
    errors: list[str] = field(default_factory=list)
    """What the benchmark would refuse, crash on or misread."""
    warnings: list[str] = field(default_factory=list)
    """What is allowed, but probably not meant."""
    scenes: int = 0
    most_keypoints: int = 0
    """In any one image."""

    @property
    def ok(self) -> bool:
        return not self.errors

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Note the block's `InputError` and go on, so that one check finds every fault."""
        try:
            yield
        except InputError as error:
            self.errors.append(str(error))
