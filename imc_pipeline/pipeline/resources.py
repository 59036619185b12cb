"""What the stages of a run share: its caches, its workers and its device."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from operator import call
from pathlib import Path

from imc_pipeline.config.explain import suggest
from imc_pipeline.config.schema import Stages
from imc_pipeline.engine.devices import Device
from imc_pipeline.engine.digests import digest
from imc_pipeline.engine.executor import Executor, Failure, open_executor
from imc_pipeline.engine.locks import share_folder
from imc_pipeline.errors import InputError
from imc_pipeline.pipeline import libraries
from imc_pipeline.pipeline.cache_folder import FORMAT, Caches
from imc_pipeline.pipeline.methods import Method
from imc_pipeline.pipeline.plugin_code import MAIN, PluginCode, code_of, portable_code_of
from imc_pipeline.pipeline.stage_order import STAGE_NAMES, Stage
from imc_pipeline.provenance.versions import version_of


@dataclass(frozen=True)
class Resources:
    caches: Caches
    networks: Executor
    """Runs the stages that may use a GPU."""
    cpu: Executor
    examine: Callable[[str, str], PluginCode]
    """Finds the code of a plug-in, from its key in the config and its name."""
    device: str
    redo: Collection[str] = ()
    """The stages whose cached results are not to be used."""
    library_version: Callable[[str], str | None] = field(default_factory=lambda: cache(version_of))
    _renewed: set[str] = field(default_factory=set)

    def methods(self, stages: Iterable[Stage], config: Stages) -> dict[str, Method]:
        """By the name of the stage, and in order."""
        found = (Method.of(stage, config, self.device, self.examine) for stage in stages)
        return {
            m.stage.name: replace(m, key=self.key(m.stage.name, m.key, m.settings.method))
            for m in found
        }

    def key(self, stage: str, settings_key: str, method: str = "") -> str:
        """The key of a stage's settings in this cache.

        It changes whenever the stage is redone, or one of its libraries is upgraded.
        """
        versions = {name: self.library_version(name) for name in libraries.of_stage(stage, method)}
        key = digest(settings_key, versions)
        if stage in self.redo and key not in self._renewed:
            self._renewed.add(key)
            self.caches.renew(key)
        return self.caches.current(key)


def _examine_in(executor: Executor, key: str, method: str) -> PluginCode:
    """A worker imports the plug-in, since it may load torch."""
    if method.startswith(f"{MAIN}:"):
        return portable_code_of(key, method).with_libraries()
    ((_, code),) = executor.pool.map(call, iter([partial(_code_and_libraries, key, method)]))
    if isinstance(code, Failure):
        raise InputError(f"{method} cannot be loaded: {code.reason}")
    return code


def _code_and_libraries(key: str, method: str) -> PluginCode:
    return code_of(key, method).with_libraries()


def stage_names(redo: str | Sequence[str]) -> list[str]:
    """Those of a list, or of text with commas."""
    names = redo.replace(",", " ").split() if isinstance(redo, str) else list(redo)
    for name in (name for name in names if name not in STAGE_NAMES):
        raise InputError(f"--redo: no stage is named {name!r}: {suggest(name, STAGE_NAMES)}")
    return names


@contextmanager
def open_resources(
    cache: Path,
    workers: int | None,
    device: Device,
    scheduler: str | None,
    redo: str | Sequence[str] = (),
) -> Iterator[Resources]:
    device = str(device)
    with ExitStack() as stack:
        networks = cpu = stack.enter_context(open_executor(workers, scheduler))
        if device != "cpu":
            networks = stack.enter_context(open_executor(workers, scheduler, device))
        caches = stack.enter_context(closing(Caches(cache)))
        stack.enter_context(share_folder(cache / FORMAT, caches.remove_partials))
        examine = partial(_examine_in, networks)
        yield Resources(caches, networks, cpu, examine, device, stage_names(redo))
