"""A study on disk: `settings.json`, and one file in `cells/` for each finished batch of runs."""

import hashlib
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

import jaxswarm
from jaxswarm.storage import archives
from jaxswarm.storage.descriptions import difference
from jaxswarm.storage.files import PathLike, write_text
from jaxswarm.study._study import Cell

FORMAT_VERSION = 1
OUTPUTS = ("runs.csv", "summary.csv", "report.html")


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    machine = {"python": platform.python_version(), "device": jax.devices()[0].device_kind}
    return {"jaxswarm": jaxswarm.__version__} | packages | machine


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._settings = self.path / "settings.json"

    def settings(self) -> dict[str, Any]:
        try:
            settings = json.loads(self._settings.read_bytes())
            version = settings["format_version"]
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{self._settings} is damaged, or not from a study") from error
        if version != FORMAT_VERSION:
            raise ValueError(f"{self.path} has study format version {version}: upgrade jaxswarm")
        return settings

    def algorithms(self) -> dict[str, Any]:
        """The descriptions of those that a study here began with."""
        return self.settings().get("algorithms", {}) if self._settings.exists() else {}

    def claim(self, settings: dict[str, Any]) -> None:
        """Begin a study here, or check that the one that is here has the same settings."""
        if self._settings.exists():
            stored = {
                k: v for k, v in self.settings().items() if k not in ("versions", "format_version")
            }
            if differs := difference(stored, settings):
                raise ValueError(
                    f"{self.path} holds a study with different settings ({differs}): use"
                    " another folder"
                )
        elif taken := [name for name in (*OUTPUTS, "cells") if (self.path / name).exists()]:
            raise ValueError(f"{self.path} has {taken[0]} but no settings.json: use another folder")
        else:
            self.path.mkdir(parents=True, exist_ok=True)
            write_text(self._settings, json.dumps(settings, indent=2))
        (self.path / "cells").mkdir(exist_ok=True)

    def _cell_path(self, algorithm: str, problem: str) -> Path:
        # Users' names need not be safe as file names.
        digest = hashlib.sha256(json.dumps([algorithm, problem]).encode()).hexdigest()
        return self.path / "cells" / f"{digest[:20]}.npz"

    def read(self, algorithm: str, problem: str) -> Cell | None:
        path = self._cell_path(algorithm, problem)
        if not path.exists():
            return None
        try:
            return archives.read(path)
        except ValueError as error:
            raise ValueError(
                f"{path} is damaged: delete it to run {algorithm} on {problem} again"
            ) from error

    def write(self, algorithm: str, problem: str, cell: Cell) -> None:
        archives.write(self._cell_path(algorithm, problem), cell, compressed=True)
