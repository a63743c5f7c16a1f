"""A study on disk: `settings.json`, and one file in `cells/` for each finished batch of runs."""

import dataclasses
import hashlib
import json
import platform
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxswarm
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Node, Opaque
from jaxswarm.storage.files import PathLike, replacing, write_text
from jaxswarm.study._study import Cell

FORMAT_VERSION = 1
OUTPUTS = ("runs.csv", "summary.csv", "report.html")


def _function_name(function: Any) -> str:
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def describe(setting: Any) -> Any:
    """An algorithm, or any setting of one, as JSON."""
    if isinstance(setting, Node):
        fields = dataclasses.fields(setting)  # type: ignore[arg-type]
        described = {field.name: describe(getattr(setting, field.name)) for field in fields}
        return {"class": type(setting).__name__} | described
    if isinstance(setting, tuple):
        return [describe(part) for part in setting]
    if isinstance(setting, Opaque):  # a schedule over the steps is known by its values
        return [f"{float(setting.item(step)):.5g}" for step in (0, *2 ** np.arange(21))]
    return setting.tolist() if hasattr(setting, "tolist") else setting


def describe_problem(problem: Problem) -> dict[str, Any]:
    """The function is known only by its name. The box and the data are known by a checksum."""
    checksum = hashlib.sha256()
    for leaf in jax.tree.leaves(problem.replace(optimum=None, minimizer=None)):
        # Rounded, so that data computed on another machine still matches.
        checksum.update(np.asarray(leaf).astype(np.float32).tobytes())
    return {
        "name": problem.name or _function_name(problem.f),
        "dim": problem.dim,
        "dtype": str(problem.dtype),
        "maximize": problem.maximize,
        "noisy": problem.noisy,
        "constrained": problem._constrained,
        "optimum": None if problem.optimum is None else float(problem.optimum),
        "checksum": checksum.hexdigest()[:16],
    }


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    machine = {"python": platform.python_version(), "device": jax.devices()[0].device_kind}
    return {"jaxswarm": jaxswarm.__version__} | packages | machine


def _difference(stored: Any, asked: Any, name: str = "") -> str | None:
    """The first stored setting that differs. One that a later release added is no difference."""
    if name in (".algorithms", ".problems") and list(stored) != list(asked):
        stored, asked = list(stored), list(asked)
    if isinstance(stored, dict) and isinstance(asked, dict):
        found = (_difference(stored[key], asked.get(key), f"{name}.{key}") for key in stored)
        return next(filter(None, found), None)
    return None if stored == asked else f"{name[1:]} is {stored} there, and {asked} here"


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

    def claim(self, settings: dict[str, Any]) -> None:
        """Begin a study here, or check that the one that is here has the same settings."""
        if self._settings.exists():
            stored = {
                k: v for k, v in self.settings().items() if k not in ("versions", "format_version")
            }
            if difference := _difference(stored, settings):
                raise ValueError(
                    f"{self.path} holds a study with different settings ({difference}): use"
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
            with path.open("rb") as file, np.load(file) as archive:
                return dict(archive)
        except (ValueError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{path} is damaged: delete it to run {algorithm} on {problem} again"
            ) from error

    def write(self, algorithm: str, problem: str, cell: Cell) -> None:
        with replacing(self._cell_path(algorithm, problem)) as file:
            np.savez_compressed(file, allow_pickle=False, **cell)
