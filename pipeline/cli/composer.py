"""Compose configs with Hydra, and put its errors into plain words."""

import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ClassVar, cast

import hydra
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import run_job, setup_globals
from hydra.errors import HydraException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.cli.arguments import GROUPS, Setting, in_order, literal
from pipeline.cli.schema import Schema
from pipeline.errors import PipelineError
from pipeline.files import remove
from pipeline.tracking.record import Config

PACKAGE = Path(__file__).parents[1]
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"


class SettingError(PipelineError):
    def __init__(self, message: str, setting: Setting | None = None) -> None:
        super().__init__(message)
        self.setting = setting  # the one to blame, where one is


class OwnOptions(SearchPathPlugin):
    """Puts --config-dir on Hydra's search path."""

    folders: ClassVar[list[str]] = []

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in self.folders:
            search_path.prepend("command-line", f"file://{folder}", SearchPathQuery("schema"))


class Composer:
    def __init__(self, config_dir: str | None = None, config_name: str | None = None) -> None:
        """`config_dir` is a user's own: it adds options, and the modules that these name."""
        if config_dir and not Path(config_dir).expanduser().is_dir():
            raise PipelineError(f"--config-dir {config_dir} is not a folder.")
        self.config_name = config_name or "config"
        self.import_paths = [str(Path(config_dir).expanduser().resolve())] if config_dir else []
        sys.path += self.import_paths
        OwnOptions.folders = self.import_paths
        Plugins.instance().register(OwnOptions)
        ConfigStore.instance().store("schema", Schema)
        GlobalHydra.instance().clear()
        hydra.initialize_config_dir(str(CONF), "pipeline", version_base="1.3")

    def options(self, group: str) -> list[str]:
        return in_order(GlobalHydra.instance().config_loader().get_group_options(group))

    def compose(self, settings: Iterable[Setting]) -> DictConfig:
        """The whole config, with Hydra's own node."""
        settings = list(settings)
        try:
            return self._compose(settings)
        except (HydraException, OmegaConfBaseException, ValueError) as error:
            raise self._explain(settings, error) from None

    def _compose(self, settings: list[Setting]) -> DictConfig:
        overrides = [setting.override for setting in settings]
        composed = hydra.compose(self.config_name, overrides, return_hydra_config=True)
        plain_config(composed)  # a broken ${reference} fails here
        return composed

    def _explain(self, settings: list[Setting], error: Exception) -> SettingError:
        """Add the settings one by one, groups first, until one is refused."""
        accepted: list[Setting] = []
        for setting in sorted(settings, key=lambda setting: not self._is_group(_key(setting))):
            try:
                self._compose([*accepted, setting])
            except (HydraException, OmegaConfBaseException, ValueError) as refusal:
                return SettingError(self._refusal(setting, accepted, refusal), setting)
            accepted.append(setting)
        return SettingError(_first_line(error))

    def _is_group(self, key: str) -> bool:
        return key in GROUPS or "/" in key.partition(".")[0]

    def _refusal(self, setting: Setting, accepted: list[Setting], error: Exception) -> str:
        key, _, value = setting.label.partition("=")
        if self._is_group(key) and value not in (valid := self.options(key)):
            advice = {
                "case": " For a network of your own: case=file case.path=PATH.",
                "hydra/launcher": " Ray and submitit come with the extras of those names.",
            }
            return f"Unknown {key} {value!r}. Choose from: {', '.join(valid)}.{advice.get(key, '')}"
        if accepted or not self._is_group(key):
            node, prefix = self._compose(accepted), ""
            for part in key.split("."):
                if not isinstance(node, DictConfig) or self._is_group(key):
                    break
                if part not in node.keys():  # noqa: SIM118 - `in` alone skips missing values
                    valid = [f"{prefix}{name!s}" for name in node]
                    hint = " Shares come with load_model=zi." * (valid == ["load_model.name"])
                    return f"Unknown key {key!r}. Choose from: {', '.join(valid)}.{hint}"
                node, prefix = node[part], f"{prefix}{part}."
        return f"Cannot set {setting.label}: {_first_line(error.__cause__ or error)}"


def plain_config(composed: DictConfig) -> Config:
    """The job's own keys as plain values. A formulation is named after its YAML file."""
    own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    config = cast(Config, OmegaConf.to_container(own, resolve=True, throw_on_missing=True))
    about = composed.get("hydra") or HydraConfig.get()  # a launcher hands the two over apart
    config["radiality"].setdefault("name", about.runtime.choices.get("radiality"))
    return config


class Callbacks:
    """Those of `hydra.callbacks` that concern a job. Hydra's own class for them is private."""

    def __init__(self, composed: DictConfig) -> None:
        self.each = [hydra.utils.instantiate(one) for one in composed.hydra.callbacks.values()]

    def on_job_start(self, **about: Any) -> None:
        for callback in self.each:
            callback.on_job_start(**about)

    def on_job_end(self, **about: Any) -> None:
        for callback in reversed(self.each):
            callback.on_job_end(**about)


def as_hydra_job(task: Callable[[], None], composed: DictConfig, folder: Path) -> None:
    """With .hydra/ in the folder, `HydraConfig`, callbacks and `hydra.job.env_set`.

    Hydra swallows what the task raises.
    """
    setup_globals()
    composed.hydra.job.chdir, composed.hydra.run.dir = False, literal(str(folder))
    context = HydraContext(cast(Any, None), cast(Any, Callbacks(composed)))
    try:
        run_job(lambda _: task(), composed, "hydra.run.dir", None, context)
    except OSError as error:
        remove(folder / ".hydra")
        raise PipelineError(f"Cannot write into {folder}: {error.strerror}.") from None


def _key(setting: Setting) -> str:
    return setting.label.partition("=")[0]


def _first_line(error: BaseException) -> str:
    return re.split(r"\n\s*(?:full_key|Config search path)", str(error))[0].replace("\n", " ")
