"""The 25 functions of the CEC 2005 special session (Suganthan et al., 2005)."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxswarm.core.limits import whole
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Opaque
from jaxswarm.core.trig import cos, sin, sin_squared
from jaxswarm.problems import scalable
from jaxswarm.problems._tables import read_text
from jaxswarm.problems.low_dimensional import schaffer_rings
from jaxswarm.problems.scalable import to_halves
from jaxswarm.storage.files import PathLike

Formula = Callable[[Array], Array]

_sphere, _ellipsoid, _ackley, _griewank, _rastrigin, _weierstrass = (
    getattr(scalable, name).formula
    for name in ("sphere", "ellipsoid", "ackley", "griewank", "rastrigin", "weierstrass")
)


def _schaffer(z: Array) -> Array:
    return jnp.sum(schaffer_rings(z**2 + jnp.roll(z, -1) ** 2))


def _f8f2(z: Array) -> Array:
    valley = 100 * (z**2 - jnp.roll(z, -1)) ** 2 + (z - 1) ** 2
    return jnp.sum(valley**2 / 4000 + 2 * sin_squared(valley / 2))


class _Plain(NamedTuple):
    formula: Formula | None  # None for the two that have matrices of their own
    shift_file: str
    matrix_file: str | None
    box: tuple[float, float]


_WIDE, _NARROW = (-100, 100), (-5, 5)
_PLAIN = {
    1: _Plain(_sphere, "sphere_func", None, _WIDE),
    2: _Plain(scalable.schwefel_1_2.formula, "schwefel_102", None, _WIDE),
    3: _Plain(_ellipsoid, "high_cond_elliptic_rot", "elliptic_M", _WIDE),
    4: _Plain(scalable.schwefel_1_2.formula, "schwefel_102", None, _WIDE),
    5: _Plain(None, "schwefel_206", None, _WIDE),
    6: _Plain(lambda z: scalable.rosenbrock.formula(z + 1), "rosenbrock_func", None, _WIDE),
    7: _Plain(_griewank, "griewank_func", "griewank_M", (-600, 600)),
    8: _Plain(_ackley, "ackley_func", "ackley_M", (-32, 32)),
    9: _Plain(_rastrigin, "rastrigin_func", None, _NARROW),
    10: _Plain(_rastrigin, "rastrigin_func", "rastrigin_M", _NARROW),
    11: _Plain(_weierstrass, "weierstrass", "weierstrass_M", (-0.5, 0.5)),
    12: _Plain(None, "schwefel_213", None, (-math.pi, math.pi)),
    13: _Plain(lambda z: _f8f2(z + 1), "EF8F2_func", None, (-3, 1)),
    14: _Plain(_schaffer, "E_ScafferF6_func", "E_ScafferF6_M", _WIDE),
}


class _Mix(NamedTuple):
    """A composition of ten functions: their reaches (sigma) and their stretches (lambda)."""

    file: str
    formulas: tuple[Formula, ...]
    reach: tuple[float, ...]
    stretch: tuple[float, ...]


def _twice(*items: Any) -> tuple[Any, ...]:
    return tuple(item for item in items for _ in range(2))


_MIX_1 = _Mix(
    "hybrid_func1",
    _twice(_rastrigin, _weierstrass, _griewank, _ackley, _sphere),
    (1,) * 10,
    _twice(1, 10, 5 / 60, 5 / 32, 5 / 100),
)
_MIX_2 = _Mix(
    "hybrid_func2",
    _twice(_ackley, _rastrigin, _sphere, _weierstrass, _griewank),
    (1, 2, 1.5, 1.5, 1, 1, 1.5, 1.5, 2, 2),
    (10 / 32, 5 / 32, 2, 1, 10 / 100, 5 / 100, 20, 10, 10 / 60, 5 / 60),
)
_MIX_2_NARROW = _MIX_2._replace(
    reach=(0.1, *_MIX_2.reach[1:]), stretch=(1 / 64, *_MIX_2.stretch[1:])
)
_MIX_3 = _Mix(
    "hybrid_func3",
    _twice(_schaffer, _rastrigin, _f8f2, _weierstrass, _griewank),
    (1,) * 5 + (2,) * 5,
    (25 / 100, 5 / 100, 5, 1, 5, 1, 50, 10, 25 / 200, 5 / 200),
)
_MIX_4 = _Mix(
    "hybrid_func4",
    (
        *(_weierstrass, _schaffer, _f8f2, _ackley, _rastrigin, _griewank),
        *(lambda z: _schaffer(to_halves(z)), scalable.noncontinuous_rastrigin.formula),
        *(_ellipsoid, _sphere),
    ),
    (2,) * 10,
    (10, 5 / 20, 1, 5 / 32, 1, 5 / 100, 5 / 50, 1, 5 / 100, 5 / 100),
)
_MIXES = dict(
    enumerate([_MIX_1] * 3 + [_MIX_2, _MIX_2_NARROW, _MIX_2] + [_MIX_3] * 3 + [_MIX_4] * 2, 15)
)
_BIASES = (-450, -450, -450, -450, -310, 390, -180, -140, -330, -330, 90, -460, -130, -300)
_BIASES += (120, 120, 120, 10, 10, 10, 360, 360, 360, 260, 260)  # type: ignore[assignment]
_NOISE = {4: 0.4, 17: 0.2, 24: 0.1, 25: 0.1}
_ROTATED_DIMS = (2, 10, 30, 50)


def _times(row: Array, matrix: Array | None) -> Array:
    return row if matrix is None else jnp.matmul(row, matrix, precision="highest")


def _composed(n: int, x: Array, optima: Array, matrices: Any, noise: Array | float) -> Array:
    mix, values = _MIXES[n], []
    if n == 23:
        x = to_halves(x, optima[0])
    for k, (formula, stretch) in enumerate(zip(mix.formulas, mix.stretch, strict=True)):
        matrix = None if matrices is None else matrices[k]
        height = jnp.abs(formula(_times(jnp.full_like(x, 5 / stretch), matrix)))
        value = 2000 * formula(_times((x - optima[k]) / stretch, matrix)) / height
        values.append(value * (noise if n >= 24 and k == 9 else 1) + 100 * k)
    reach = jnp.array(mix.reach, x.dtype)
    logs = -((x[None] - optima) ** 2).sum(1) / (2 * len(x) * reach**2)
    damping = jnp.where(logs == logs.max(), 1, -jnp.expm1(10 * logs.max()))
    weights = jnp.exp(logs - logs.max()) * damping
    return jnp.sum(weights * jnp.stack(values)) / weights.sum() * (noise if n == 17 else 1)


def _value(number: Opaque, data: Any, x: Array, key: Array | None = None) -> Array:
    n = number.item
    optimum, matrix = jax.tree.map(lambda array: jnp.asarray(array, x.dtype), data)
    noise = 1.0 if key is None else 1 + _NOISE[n] * jnp.abs(jax.random.normal(key, dtype=x.dtype))
    if n in _MIXES:
        value = _composed(n, x, optimum, matrix, noise)
    elif formula := _PLAIN[n].formula:
        value = formula(_times(x - optimum, matrix)) * noise
    elif n == 5:
        value = jnp.abs(_times(x - optimum, matrix)).max()
    else:
        waves = jnp.concatenate([sin(optimum) - sin(x), cos(optimum) - cos(x)])
        value = _sphere(_times(waves, matrix))
    return value + _BIASES[n - 1]


def _read(folder: Path, name: str, rows: int, columns: int) -> np.ndarray:
    """The top left corner of a file of numbers."""
    path = next((p for p in (folder / name, folder / "input_data" / name) if p.is_file()), None)
    if path is None:
        raise FileNotFoundError(
            f"{name} is not in {folder}: it should hold the CEC 2005 text files"
        )
    lines = [line.split()[:columns] for line in read_text(path).splitlines() if line.strip()][:rows]
    try:
        table = np.array(lines, float).reshape(rows, columns)
    except ValueError as error:
        raise ValueError(f"{path} must hold {rows} rows of at least {columns} numbers") from error
    if not np.isfinite(table).all():
        raise ValueError(f"{path} holds a number that is not finite")
    return table


def _plain_data(n: int, dim: int, folder: Path) -> tuple[np.ndarray, np.ndarray | None]:
    _, shift_file, matrix_file, _ = _PLAIN[n]
    table = _read(folder, f"{shift_file}_data.txt", {5: 101, 12: 201}.get(n, 1), dim)
    optimum = table[0]
    if n == 5:
        optimum[: math.ceil(dim / 4)], optimum[3 * dim // 4 - 1 :] = -100, 100
        return optimum, table[1 : dim + 1].T
    if n == 12:
        return table[200], np.hstack([table[:dim], table[100 : 100 + dim]]).T
    if n == 8:
        optimum[: dim // 2 * 2 : 2] = -32
    return optimum, _read(folder, f"{matrix_file}_D{dim}.txt", dim, dim) if matrix_file else None


def _mix_data(n: int, dim: int, folder: Path) -> tuple[np.ndarray, np.ndarray | None]:
    optima = _read(folder, f"{_MIXES[n].file}_data.txt", 10, dim)
    if n in (18, 19, 20):
        optima[9] = 0
    if n == 20:
        optima[0, 1::2] = 5
    if n == 15:
        return optima, None
    name = f"{_MIXES[n].file}_{'HM' if n == 22 else 'M'}_D{dim}.txt"
    return optima, _read(folder, name, 10 * dim, dim).reshape(10, dim, dim)


def cec2005(n: int, dim: int, folder: PathLike, *, noise: bool = True) -> Problem:
    """Function `n` of CEC 2005, bias included.

    F7 and F25 have no bounds in the original. Here they have [-600, 600] and [-5, 5].

    Args:
        n: From 1 to 25.
        dim: 2, 10, 30 or 50; the functions that are not rotated take any from 2 to 100.
        folder: The official text files, or a folder with them in `input_data`.
        noise: False turns off the noise of F4, F17, F24 and F25.
    """
    n, dim = whole("n", n, 1, 25), whole("dim", dim, 2, 100)
    is_rotated = n > 15 or (n in _PLAIN and _PLAIN[n].matrix_file)
    if is_rotated and dim not in _ROTATED_DIMS:
        raise ValueError(
            f"CEC 2005 F{n} has no dim={dim}: the dimension must be in {_ROTATED_DIMS}"
        )
    data = (_mix_data if n in _MIXES else _plain_data)(n, dim, Path(folder))
    return Problem(
        Partial(_value, Opaque(n), data),
        *(_NARROW if n in _MIXES else _PLAIN[n].box),
        dim=dim,
        noisy=noise and n in _NOISE,
        best_draw=True,
        name=f"cec2005_f{n}",
        optimum=float(_BIASES[n - 1]),
        minimizer=np.atleast_2d(data[0])[0],
    )
