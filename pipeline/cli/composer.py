"""Compose configs with Hydra, and put its errors into plain words."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import cast

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.cli.arguments import GROUPS, Setting
from pipeline.cli.schema import Schema
from pipeline.errors import PipelineError
from pipeline.tracking.record import Config

PACKAGE = Path(__file__).parents[1]
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"


class SettingError(PipelineError):
    def __init__(self, message: str, setting: Setting | None = None) -> None:
        super().__init__(message)
        self.setting = setting  # the one to blame, where one is


class Composer:
    def __init__(self, config_dir: str | None = None, config_name: str | None = None) -> None:
        """`config_dir` is a user's own: it adds options, and the modules that these name."""
        version.setbase("1.3")
        ConfigStore.instance().store("schema", Schema)
        search_path = create_config_search_path(str(CONF))
        self.config_name = config_name or "config"
        self.import_paths: list[str] = []
        if config_dir:
            folder = Path(config_dir).expanduser().resolve()
            if not folder.is_dir():
                raise PipelineError(f"--config-dir {config_dir} is not a folder.")
            search_path.prepend("command-line", f"file://{folder}", SearchPathQuery("schema"))
            self.import_paths.append(str(folder))
            sys.path.append(str(folder))
        GlobalHydra.instance().clear()
        self.hydra = Hydra.create_main_hydra2("pipeline", search_path)

    def options(self, group: str) -> list[str]:
        names = self.hydra.config_loader.get_group_options(group)
        return sorted(names, key=lambda name: name.zfill(9) if name.isdigit() else name)

    def context(self, composed: DictConfig) -> HydraContext:
        return HydraContext(self.hydra.config_loader, Callbacks(composed))

    def compose(self, settings: Iterable[Setting]) -> DictConfig:
        """The whole config, with Hydra's own node."""
        settings = list(settings)
        try:
            return self._compose(settings)
        except (HydraException, OmegaConfBaseException, ValueError) as error:
            raise self._explain(settings, error) from None

    def _compose(self, settings: list[Setting]) -> DictConfig:
        overrides = [setting.override for setting in settings]
        composed = self.hydra.compose_config(self.config_name, overrides, RunMode.RUN)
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
    hydra = composed.get("hydra") or HydraConfig.get()  # a launcher hands the two over apart
    config["radiality"].setdefault("name", hydra.runtime.choices.get("radiality"))
    return config


def _key(setting: Setting) -> str:
    return setting.label.partition("=")[0]


def _first_line(error: BaseException) -> str:
    return re.split(r"\n\s*(?:full_key|Config search path)", str(error))[0].replace("\n", " ")
