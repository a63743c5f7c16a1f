"""Finding the calls that only one thread at a time may make on a CPU.

A batched LAPACK call waits for XLA's threads, for ever if each of them is in such a call.
"""

from typing import Any

from jaxswarm.core.program import inside, operations_of_functions
from jaxswarm.core.pytree import PyTree

_ROUTINES = frozenset(
    "cholesky eig eigh geqp3 geqrf hessenberg householder_product lu ormqr qr schur svd"
    " triangular_solve tridiagonal tridiagonal_solve".split()
)


def is_in_functions(tree: PyTree) -> bool:
    """Whether one of the users' functions in a tree makes such a call."""
    return bool(_ROUTINES & operations_of_functions(tree))


def is_in_program(program: Any) -> bool:
    """Those of `core.linear` do not count: they have a rule that takes the seeds one by one."""
    pending, seen = [program], set[int]()
    while pending:
        for eqn in pending.pop().eqns:
            if eqn.primitive.name in _ROUTINES:
                return True
            if eqn.primitive.name != "custom_vmap_call":
                pending += [part for part in inside(eqn, "cpu") if id(part) not in seen]
                seen.update(map(id, pending))
    return False
