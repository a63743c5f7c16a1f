"""The defaults of version 0.2.0, so that a study that began under them ends under them."""

import dataclasses
from typing import Any

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.schedules import linear
from jaxswarm.storage.descriptions import describe

_GRAVITY = {"gravity": 3, "decay": 16}
FORMER: dict[str, dict[str, Any]] = {
    "PSOGSA": _GRAVITY | {"social": 1.5},
    "HPSOGSA": _GRAVITY
    | {"inertia": linear(0.9, 0.4), "cognitive": linear(2.5, 0.5), "social": linear(0.5, 2.5)},
    "HolonicPSO": {"inertia": linear(1, 0.4), "acceleration": 1.3667, "even_groups": False},
    "AHPSO": {"even_groups": False, "gathered": 1},
    "AIWPSO": {"population": 30, "mutates": False},
    "CLPSO": {"inertia": linear(0.9, 0.4), "refresh": 7, "in_a_row": True, "strays": False}
    | {"least_chance": 0.05, "steepness": 10},
    "CPSO": {"blocks": 6},
    "FIPS": {"speed_limit": 0.2},
    "FDRPSO": {"from_best": False},
    "DynFWA": {"most_reach": 1},
    "BBO": {"mutating": 1, "distinct": False},
}


def as_begun(algo: Any, stored: Any) -> Any:
    """`algo`, with the former default wherever it has today's and `stored` has the former one."""
    if isinstance(algo, tuple) and isinstance(stored, list) and len(algo) == len(stored):
        return tuple(map(as_begun, algo, stored))
    # Every later description has `schedule_steps`.
    if (
        not isinstance(algo, Algorithm)
        or not isinstance(stored, dict)
        or "schedule_steps" in stored
    ):
        return algo
    changes = {}
    for field in dataclasses.fields(algo):  # type: ignore[arg-type]
        now = getattr(algo, field.name)
        if describe(inner := as_begun(now, stored.get(field.name))) != describe(now):
            changes[field.name] = inner
    for cls in type(algo).__mro__:
        for name, former in FORMER.get(cls.__name__, {}).items():
            usual = [describe(getattr(made, name)) for made in (cls(), cls.paper())]  # type: ignore[attr-defined]
            was_former = name not in stored or stored[name] == describe(former)
            if was_former and describe(getattr(algo, name)) in usual:
                changes[name] = former
    return dataclasses.replace(algo, **changes) if changes else algo  # type: ignore[type-var]
