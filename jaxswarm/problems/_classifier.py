"""Training a small neural network without gradients."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxswarm.core.limits import whole
from jaxswarm.core.linear import product
from jaxswarm.core.problem import Problem, register_problem
from jaxswarm.core.program import Function
from jaxswarm.core.pytree import PyTree


def _outputs(weights: PyTree, inputs: Any) -> Array:
    for name in ("hidden", "output"):
        w, b = weights[name]["w"], weights[name]["b"]
        inputs = jax.nn.sigmoid(product(jnp.asarray(inputs, w.dtype), w) + b[None])
    return inputs


def _squared_error(inputs: Array, targets: Array, weights: PyTree) -> Array:
    outputs = _outputs(weights, inputs)
    return jnp.sum((outputs - targets.astype(outputs.dtype)) ** 2) / len(inputs)


def _table(features: Any, columns: int | None = None) -> np.ndarray:
    table = np.asarray(features, float)
    if table.ndim != 2 or not table.size or columns not in (None, table.shape[1]):
        wanted = f"{columns} columns" if columns else "one row for each example"
        raise ValueError(f"features must be a matrix with {wanted}, not of shape {table.shape}")
    if not np.isfinite(table).all():
        raise ValueError(
            f"features has a missing value in row {np.argmin(np.isfinite(table).all(1))}"
        )
    return table


def _column(labels: Any, rows: int) -> np.ndarray:
    column = np.asarray(labels)
    if column.shape != (rows,):
        raise ValueError(f"labels must have one entry for each of {rows} rows, not {column.shape}")
    if (column != column).any():
        raise ValueError(f"labels has a missing value in row {np.argmax(column != column)}")
    return column


class Classifier(Problem):
    """A training problem that can also use the weights that a run finds."""

    def __init__(
        self,
        error: Function,
        like: PyTree,
        classes: tuple[Any, ...],
        centre: np.ndarray,
        half_range: np.ndarray,
    ) -> None:
        super().__init__(error, -10, 10, like=like, name="classifier")
        self.classes, self._centre, self._half_range = classes, centre, half_range

    def predict(self, weights: PyTree, features: Any) -> np.ndarray:
        """The label with the largest output, for each row of `features`."""
        inputs = (_table(features, len(self._centre)) - self._centre) / self._half_range
        outputs = np.asarray(_outputs(weights, inputs))
        index = outputs.argmax(1) if outputs.shape[1] > 1 else (outputs[:, 0] > 0.5).astype(int)
        return np.asarray(self.classes)[index]

    def score(self, weights: PyTree, features: Any, labels: Any) -> float:
        """The share of rows that are predicted right."""
        predicted = self.predict(weights, features)
        return float(np.mean(predicted == _column(labels, len(predicted))))


register_problem(Classifier, ["_centre", "_half_range"], ["classes"])


def sure_share(network: Any, weights: PyTree) -> float:
    """The share of a classifier's training rows with every output within 0.05 of its target."""
    inputs, targets = network.f.args
    misses = np.abs(np.asarray(_outputs(weights, inputs)) - np.asarray(targets))
    return float(np.mean((misses <= 0.05).all(1)))


def classifier(features: Any, labels: Any, hidden: int, *, scale: bool = True) -> Classifier:
    """The mean squared error of a sigmoid network with one hidden layer; weights lie in [-10, 10].

    Two classes get one output; more get one each. The weights are a pytree,
    `{"hidden": {"w": ..., "b": ...}, "output": {"w": ..., "b": ...}}`.

    Args:
        features: One row for each example.
        labels: Their classes, as numbers or text.
        hidden: The number of hidden units.
        scale: Map each feature's training range to [-1, 1], here and in `predict`.
    """
    table, hidden = _table(features), whole("hidden", hidden)
    classes, index = np.unique(_column(labels, len(table)), return_inverse=True)
    if len(classes) < 2:
        raise ValueError("labels must have at least two classes")
    targets = index[:, None] == np.arange(int(len(classes) == 2), len(classes))
    low, high = (
        (table.min(0), table.max(0)) if scale else np.outer([-1, 1], np.ones(table.shape[1]))
    )
    centre, half_range = (low + high) / 2, np.where(high > low, (high - low) / 2, 1)

    def layer(inputs: int, outputs: int) -> PyTree:
        return {"w": jax.ShapeDtypeStruct((inputs, outputs), float), "b": np.empty(outputs)}

    like = {"hidden": layer(table.shape[1], hidden), "output": layer(hidden, targets.shape[1])}
    error = Partial(_squared_error, (table - centre) / half_range, targets)
    return Classifier(error, like, tuple(classes.tolist()), centre, half_range)
