"""The parts that algorithms are made of. Populations are matrices, with one agent to a row."""

from jaxswarm.core import box, fields
from jaxswarm.core.batching import when
from jaxswarm.core.pytree import join, select, take

__all__ = ["box", "fields", "join", "select", "take", "when"]
