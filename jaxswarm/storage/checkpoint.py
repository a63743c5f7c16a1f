"""States on disk.

A checkpoint is a NumPy `.npz` archive with no pickle: one array for each leaf, named by its path
in the state, and a JSON `header`. So the names of a state's fields are part of the format.
"""

import dataclasses
import json
import re
from typing import Any

import jax
import numpy as np

from jaxswarm.core.history import History
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.pytree import PyTree, from_raw, name_of, raw
from jaxswarm.core.settling import Settling, Tolerance
from jaxswarm.core.space import Frame
from jaxswarm.core.state import S, State
from jaxswarm.storage import archives, journal
from jaxswarm.storage.files import PathLike

FORMAT_VERSION = 1
_HISTORY = "ledger.history"
# These follow from the arguments of `run`. The file knows them, so `like` need not.
_FROM_FILE = re.compile(
    r"\.(budget\.(evals|target|patience|reserve)|improved_at)$"
    r"|^ledger\.(settling|budget\.tolerance|frame)\."
)


def check_state(name: str, state: object) -> None:
    if not isinstance(state, State):
        raise TypeError(
            f"{name} must be result.state or come from init, not {type(state).__name__}"
        )


def save(path: PathLike, state: State) -> None:
    """Write a state, or a batch of them. If that fails, an earlier file at `path` stays whole."""
    check_state("state", state)
    write(path, state)


def write(path: PathLike, state: State, **more: Any) -> None:
    """`save`, with more entries in the header."""
    header = {"format": "jaxswarm", "version": FORMAT_VERSION, "algorithm": state.ledger.algorithm}
    archives.write(path, {"header": np.array(json.dumps(header | more)), **arrays_of(state)})


def arrays_of(state: State) -> dict[str, np.ndarray]:
    return {name_of(at): raw(leaf) for at, leaf in jax.tree.leaves_with_path(state)}


def load(path: PathLike, like: S) -> S:
    """Read a state that `save` wrote, or the last one in the file of `checkpoint=`.

    Args:
        path: The file.
        like: Any state of the same algorithm, sizes and batch, such as `algo.init(problem, key)`;
            `jax.eval_shape` of that will do. The budget and the history come from the file.
    """
    check_state("like", like)
    return restored(path, *read(path), like)


def restored(path: PathLike, header: dict[str, Any], arrays: dict[str, np.ndarray], like: S) -> S:
    """The state, from what `read` gave."""
    algorithm = header["algorithm"]
    if algorithm != like.ledger.algorithm:
        raise ValueError(
            f"{path} holds a state of {algorithm}, but like is {like.ledger.algorithm}"
        )

    like = like._sized_as({name: array.shape for name, array in arrays.items()})  # noqa: SLF001
    added = tuple(
        part for part in _added_parts(like) if not any(n.startswith(part) for n in arrays)
    )

    evals = arrays.get("ledger.budget.evals")

    def restore(at: Any, wanted: Any) -> Any:
        name = name_of(at)
        if name.startswith(added) and name.endswith("budget.evals"):
            return None if evals is None else np.zeros_like(evals)
        if (_FROM_FILE.search(name) and not name.startswith(added)) or (
            name not in arrays and wanted is None
        ):
            return arrays.pop(name, None)
        found = arrays.pop(name, None)
        if found is None and (name.startswith(added) or name.endswith("ledger.leeway")):
            return np.zeros(wanted.shape, wanted.dtype)
        if found is not None:
            found = from_raw(found, wanted)
        if not name.startswith(_HISTORY) and _layout(found) != _layout(wanted):
            raise ValueError(
                f"{path} is from another shape, dtype or problem: its {name} is {_layout(found)},"
                f" but that of like is {_layout(wanted)}"
            )
        return found

    ledger = like.ledger.replace(history=_history_like(path, like, arrays))
    like = like.replace(ledger=_with_places_for(ledger, arrays))
    state = jax.tree.map_with_path(restore, like, is_leaf=lambda node: node is None)
    if arrays:
        raise ValueError(f"{path} holds {', '.join(arrays)}, for which like has no place")
    return jax.device_put(state)


def _added_parts(state: State, prefix: str = "") -> list[str]:
    """The names of the parts that a file of an earlier release lacks, also in inner states."""
    found = [prefix + name for name in state._added]  # noqa: SLF001
    for at, node in jax.tree.leaves_with_path(
        state, lambda n: n is not state and isinstance(n, State)
    ):
        found += _added_parts(node, f"{prefix}{name_of(at)}.") if isinstance(node, State) else []
    return found


def _with_places_for(ledger: Ledger, arrays: dict[str, np.ndarray]) -> Ledger:
    """The ledger with those of its optional parts that the file has."""

    def places(kind: Any, name: str, own: Any = None) -> Any:
        if not any(stored.startswith(f"ledger.{name}.") for stored in arrays):
            return None
        return own or kind(*[None] * len(dataclasses.fields(kind)))

    return ledger.replace(
        budget=ledger.budget.replace(tolerance=places(Tolerance, "budget.tolerance")),
        settling=places(Settling, "settling"),
        frame=places(Frame, "frame", ledger.frame),
        belief=ledger.belief and places(None, "belief", ledger.belief),
    )


def _layout(array: Any) -> str:
    return "absent" if array is None else f"{array.dtype}{list(array.shape)}"


def _history_like(path: PathLike, like: State, arrays: dict[str, np.ndarray]) -> PyTree:
    if f"{_HISTORY}.value" not in arrays:
        return None
    recorded = [name for name in arrays if name.startswith(f"{_HISTORY}.record")]
    if recorded in ([], [f"{_HISTORY}.record"]):
        return History(None, None, None)  # type: ignore[arg-type]
    if like.ledger.history is None or len(jax.tree.leaves(like.ledger.history.record)) != len(
        recorded
    ):
        raise ValueError(f"{path} holds a recorded pytree: like must come from the same record=")
    return like.ledger.history


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays, also of a journal."""
    with open(path, "rb") as file:
        start = file.read(256)
        if start and journal.is_journal(start) and journal.is_journal(whole := start + file.read()):
            kept = journal.Journal(path, whole)
            if kept.header is None or (arrays := kept.arrays()) is None:
                raise ValueError(f"{path} holds no state yet: go on with the call that wrote it")
            return kept.header, arrays
    try:
        arrays = archives.read(path)
        header = json.loads(str(arrays.pop("header")))
        ours, version, _ = (header[key] for key in ("format", "version", "algorithm"))
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is truncated, damaged or not a jaxswarm checkpoint") from error
    if (ours, version) != ("jaxswarm", FORMAT_VERSION):
        raise ValueError(
            f"{path} has {ours} format version {version}, and this release reads version"
            f" {FORMAT_VERSION}: upgrade jaxswarm"
        )
    return header, arrays
