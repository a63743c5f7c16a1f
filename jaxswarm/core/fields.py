"""The kinds of setting that an algorithm has. Each checks its value when the algorithm is built."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxswarm.core.limits import MAX_POPULATION, whole
from jaxswarm.core.pytree import is_traced
from jaxswarm.core.schedules import ByContent, OverSteps, Schedule

Check = Callable[[str, Any], Any]


def _field(default: Any, check: Check, *, static: bool, optional: bool = False) -> Any:
    def check_unless_off(name: str, value: Any) -> Any:
        return None if value is None and (optional or default is None) else check(name, value)

    metadata = {"static": static, "check": check_unless_off}
    return dataclasses.field(default=default, metadata=metadata)


def count(default: int | None, least: int = 1, optional: bool = False) -> Any:
    """A size. Changing it compiles again. If `optional`, it may be None."""
    return _field(
        default, lambda n, v: whole(n, v, least, MAX_POPULATION), static=True, optional=optional
    )


def choice(default: Any, options: Iterable[Any] = (True, False)) -> Any:
    """A mode. Changing it compiles again."""
    allowed = tuple(options)

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, str | bool | np.bool_ | type(default)) or value not in allowed:
            raise ValueError(f"{name} must be one of {allowed}, not {value!r}")
        return value

    return _field(default, check, static=True)


def share(default: float | None) -> Any:
    """A fraction that sizes an array. Changing it compiles again."""
    return _field(default, lambda n, v: float(_numbers(n, v, 0, 1)), static=True)


def number(default: Any, least: float = 0, most: float = math.inf, optional: bool = False) -> Any:
    """A number that can be traced and swept. If `optional`, None turns it off."""
    return _field(
        default, lambda n, v: _numbers(n, v, least, most), static=False, optional=optional
    )


def numbers(default: tuple[float, ...]) -> Any:
    """A fixed count of numbers, none negative."""

    def check(name: str, values: Any) -> Any:
        if not hasattr(values, "__len__") or len(values) != len(default):
            raise ValueError(f"{name} must be {len(default)} numbers, not {values!r}")
        return tuple(_numbers(name, value, 0, math.inf) for value in values)

    return _field(default, check, static=False)


def coefficient(
    default: Any, least: float = 0, most: float = math.inf, optional: bool = False
) -> Any:
    """A number, a built-in schedule or an optax schedule. If `optional`, None turns it off."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, Schedule):
            return jax.tree.map(lambda leaf: _numbers(name, leaf, least, most), value)
        return OverSteps.of(value) if callable(value) else _numbers(name, value, least, most)

    return _field(default, check, static=False, optional=optional)


def optimizer() -> Any:
    """An optax optimizer, or None. One with other settings compiles again."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, ByContent):
            return value
        if not (hasattr(value, "init") and hasattr(value, "update")):
            raise TypeError(f"{name} must be one such as optax.adam(0.01), not {value!r}")
        return ByContent(value)

    return _field(None, check, static=True)


def _numbers(name: str, value: Any, least: float, most: float) -> Any:
    if is_traced(value):
        return value
    known = np.asarray(value)
    if known.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not np.all(np.isfinite(known) & (known >= least) & (known <= most)):
        raise ValueError(f"{name} must be finite and lie in [{least}, {most}], not {value}")
    return known if known.ndim else float(known)
