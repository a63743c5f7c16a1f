"""Linux's limit on the memory maps of a process. Each compiled program holds hundreds of them."""

from pathlib import Path

_MAPS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def are_half_used() -> bool:
    """At the limit, XLA's next compilation kills the process."""
    try:
        return 2 * _MAPS.read_bytes().count(b"\n") > int(_LIMIT.read_text())
    except (OSError, ValueError):  # another system
        return False
