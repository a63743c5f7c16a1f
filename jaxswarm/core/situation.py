"""What a step knows of the run that it is in. It travels with the problem."""

from jax import Array

from jaxswarm.core.box import Window
from jaxswarm.core.pytree import Node, static


class Situation(Node):
    """An inner algorithm inherits what the outer one has set."""

    window: Window | None = None  # stands in for an open box
    noise: Array | None = None  # its standard deviation, as far as that is known
    leeway: Array | None = None  # the violation that is excused
    starts: int = static(default=0)  # rows of the first population that are from `x0`
    columns: int = static(default=0)  # of the constraints, if a method wants them one by one
    saves_memory: bool = static(default=False)  # then every platform evaluates piece by piece
