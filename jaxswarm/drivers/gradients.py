"""Gradients of `result.value`, by the envelope theorem.

At an optimum, the best value changes with a parameter as `f` does with the point held still. So
the gradient costs one evaluation, and the search is never differentiated. Every gradient that the
theorem does not give is refused.
"""

import functools
from typing import Any

import jax
from jax import Array
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values

from jaxswarm.core.callers import caller_of
from jaxswarm.core.objective import assess_point
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Opaque, PyTree, is_traced
from jaxswarm.core.result import Result


def _refuse(reason: str) -> TypeError:
    return TypeError(f"no gradient {reason}; wrap it in jax.lax.stop_gradient to hold it constant")


def _obstacle(problem: Problem) -> str | None:
    if problem.constrained:
        return "for a problem with constraints, whose multipliers are unknown"
    if problem.noisy or not caller_of(problem).compiled:
        return f"for a {'noisy' if problem.noisy else 'host'} problem"
    return None


def differentiable(problem: Problem, result: Result, x: Array, fixed: dict[str, PyTree]) -> Result:
    """`result`, with the gradient of its value at the flat point `x`.

    `fixed` names the other inputs of the search, with respect to which there is no gradient.
    """
    fixed = fixed | {"the bounds": (problem.lower, problem.upper)}
    if not is_traced((problem, fixed)):
        return result
    obstacle, (leaves, structure) = _obstacle(problem), jax.tree.flatten(problem)
    parameters = {n: leaf for n, leaf in enumerate(leaves) if is_traced(leaf)}
    known = [None if n in parameters else leaf for n, leaf in enumerate(leaves)]

    def value_at(x: Array, parameters: dict[int, Any]) -> Array:
        varied = jax.tree.unflatten(
            structure, [parameters.get(n, leaf) for n, leaf in enumerate(known)]
        )
        return assess_point(varied, x)[1]

    @jax.custom_vjp
    def attach(found: tuple[Result, Array], parameters: Any, fixed: Any) -> tuple[Result, Array]:
        return found

    def forward(*inputs: Any) -> Any:
        varied = [
            name
            for name, tree in inputs[2].items()
            if any(leaf.perturbed for leaf in jax.tree.leaves(tree))
        ]
        found, parameters, fixed = custom_vjp_primal_tree_values(inputs)
        # Through `attach` again, so that a second derivative meets the refusal for `x`.
        result, x = attach(found, parameters, fixed)
        return (result, x), (x, parameters, Opaque(varied[0] if varied else None))

    def backward(saved: Any, cotangents: tuple[Result, Any]) -> Any:
        x, parameters, varied = saved
        of_result, of_x = cotangents
        others = jax.tree.leaves((of_result.replace(value=None), of_x))
        if not all(isinstance(leaf, SymbolicZero) for leaf in others):
            raise _refuse("of result.x, or of anything but the first derivative of result.value")
        if obstacle or varied.item:
            raise _refuse(obstacle or f"with respect to {varied.item}")
        if isinstance(of_result.value, SymbolicZero):
            return None, None, None
        _, pull_back = jax.vjp(functools.partial(value_at, x), parameters)
        return None, *pull_back(of_result.value), None

    attach.defvjp(forward, backward, symbolic_zeros=True)
    return attach((result, x), parameters, fixed)[0]
