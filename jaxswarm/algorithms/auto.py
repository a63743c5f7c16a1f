"""The default: a relay of CMA-ES and L-SHADE."""

from jaxswarm.algorithms._relay import Relay, RelayState
from jaxswarm.algorithms._restart import Restart
from jaxswarm.algorithms.cmaes import CMAES
from jaxswarm.algorithms.lshade import LSHADE
from jaxswarm.core.algorithm import Algorithm, State
from jaxswarm.core.fields import count
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw


class Auto(Algorithm):
    population: int | None = count(None, least=4)

    _branches = True

    def _relay(self, dim: int, ledger: Ledger | None = None) -> Relay:
        algos = (
            Restart(algo=CMAES(population=self.population)),
            LSHADE(),
            Restart(algo=CMAES(population=10 * dim)),
        )
        return Relay(algos=algos, shares=(0.2, 0.5, 0.3), keep=(0, 1))

    def size(self, dim: int) -> int:
        return self._relay(dim).size(dim)

    def most_evals_per_step(self, dim: int) -> int:
        return self._relay(dim).most_evals_per_step(dim)

    def start(self, problem: Problem, first: State, draw: Draw) -> RelayState:
        return self._relay(problem.dim, first.ledger).start(problem, first, draw)

    def move(self, problem: Problem, state: RelayState, draw: Draw) -> RelayState:
        return self._relay(problem.dim, state.ledger).move(problem, state, draw)
