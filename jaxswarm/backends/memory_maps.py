"""Linux's limit on the memory maps of a process. Each compiled program holds hundreds of them."""

import functools
import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_MAPS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_caches: list[Any] = []


def are_half_used() -> bool:
    """At the limit, XLA's next compilation kills the process."""
    try:
        return 2 * _MAPS.read_bytes().count(b"\n") > int(_LIMIT.read_text())
    except (OSError, ValueError):  # another system
        return False


def remembering(count: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """A cache for a function that compiles, which makes room for each new program."""

    def cached(function: Callable[..., T]) -> Callable[..., T]:
        @functools.lru_cache(count)
        def with_room(*key: Any) -> T:
            make_room()
            return function(*key)

        _caches.append(with_room)
        return with_room

    return cached


def make_room() -> None:
    """Forget what was compiled, before there is more of it than a process can hold."""
    if are_half_used():
        for cache in _caches:
            cache.cache_clear()
        jax.clear_caches()
        gc.collect()
