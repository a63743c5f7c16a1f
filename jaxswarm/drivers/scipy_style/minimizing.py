"""`minimize` itself."""

import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext, suppress
from functools import partial
from typing import Any

import jax

from jaxswarm.algorithms import Auto
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.host import Stop
from jaxswarm.core.result import Status
from jaxswarm.drivers.conversation import Conversation
from jaxswarm.drivers.identity import identity_of
from jaxswarm.drivers.plan import planned
from jaxswarm.drivers.progress import Bar
from jaxswarm.drivers.python_runs import Desk, desk_for
from jaxswarm.drivers.scipy_style import reports, settings
from jaxswarm.drivers.scipy_style.polishing import polish_into
from jaxswarm.drivers.scipy_style.problems import Posed
from jaxswarm.drivers.scipy_style.stopping import Rules
from jaxswarm.drivers.scribe import Scribe
from jaxswarm.drivers.watch import Watch
from jaxswarm.storage.files import PathLike

_BY_CALLBACK = "callback function requested stop early"


def minimize(
    func: Callable[..., Any] | None = None,
    bounds: Any = None,
    args: Any = (),
    strategy: str | Callable[..., Any] | None = None,
    maxiter: int | None = None,
    popsize: int | None = None,
    tol: float | None = None,
    mutation: float | tuple[float, float] | None = None,
    recombination: float | None = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: bool | Callable[..., Any] | None = None,
    init: Any = None,
    atol: float | None = None,
    updating: str | None = None,
    workers: int | Callable[..., Any] = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    fun: Callable[..., Any] | None = None,
    algo: Algorithm | None = None,
    max_evals: int | None = None,
    max_seconds: float | None = None,
    checkpoint: PathLike | None = None,
    **unsupported: Any,
) -> Any:
    """Minimize a NumPy function in float64, and return a `scipy.optimize.OptimizeResult`.

    It takes the arguments of `differential_evolution`, and they mean what they do there. Given
    `strategy`, `mutation` or `recombination`, it runs `DE` with all of SciPy's defaults. Otherwise
    it runs `Auto`, with a `tol` of 1e-8 and no polish. An exception has the result so far as
    `error.result`.

    Args:
        fun: Another name for `func`.
        algo: Another algorithm. Unless it is `Auto`, an iteration is one of its steps.
        max_evals: The most points to try, with those where a constraint spares `func` the call.
            Without `tol` or `maxiter`, all are used. With no budget at all, it is 10,000 for each
            dimension.
        max_seconds, checkpoint: As for `run`.

    Example:
        >>> from scipy.optimize import rosen
        >>> minimize(rosen, [(0, 2)] * 2, rng=0).x.round(4)
        array([1., 1.])
    """
    if unsupported:
        raise TypeError(f"minimize has no argument {', '.join(unsupported)}")
    if (func is None) == (fun is None) or not callable(func := fun if func is None else func):
        raise TypeError(f"give one function, as func or as fun, not {func!r}")
    if updating not in (None, "immediate", "deferred"):
        raise ValueError(f"updating must be immediate or deferred, not {updating!r}")
    if vectorized and workers != 1:
        warnings.warn("workers overrides vectorized: func gets one point at a time", stacklevel=2)
    if rng is not None and seed is not None:
        raise TypeError("give rng or seed, not both")
    watch = Watch(disp, max_seconds, None, checkpoint)
    words = settings.words_of(seed if rng is None else rng, checkpoint)
    is_scipys = any(setting is not None for setting in (strategy, mutation, recombination))
    if is_scipys:
        init = "latinhypercube" if init is None else init
        polish = True if polish is None else polish
    rules = Rules.checked(is_scipys, maxiter, max_evals, tol, atol)
    wants_to_stop = None if callback is None else reports.in_either_form(callback, rules.tol or 0)
    posed = Posed.checked(func, args, constraints, bool(vectorized) and workers == 1)

    with ExitStack() as cleanup:
        with jax.enable_x64(True):  # but the user's functions are called in the user's own mode
            problem = posed.problem(bounds, x0, integrality)
            size = settings.population_of(problem, popsize, init)
            if is_scipys:
                algo = settings.evolution(algo, size, strategy, mutation, recombination)
            algo = settings.sized(Auto() if algo is None else algo, size, popsize, init)
            generation = size if isinstance(algo, Auto) else None
            options = rules.budget(generation, problem.dim, bool(polish))
            options["x0"] = settings.first_points(problem, algo.size(problem.dim), init, x0, words)
            plan = rules.applied_to(planned(algo, problem, words, **options))  # type: ignore[arg-type]
            scribe = None
            if checkpoint is not None:
                identity = posed.added_to(identity_of(algo, problem, plan, {}), strategy)
                scribe = Scribe(checkpoint, identity, words=words.tolist())
            desk = cleanup.enter_context(desk_for(plan, workers, scribe))
            search = _Iterations(desk, desk.conversation(0, plan), generation, posed)
        if callable(strategy):
            search.prepare = partial(settings.with_trials, strategy, words)

        found = None
        try:
            reason = search.run(watch, wants_to_stop)
            found = search.report()
            if polish and reason in (None, _BY_CALLBACK):
                polish_into(found, search.talk, desk, polish, posed, rules.max_evals or math.inf)
        except BaseException as error:
            with suppress(Exception):
                so_far = reports.ended(found or search.report(), Status.STOPPED, False, repr(error))
                error.result = so_far  # type: ignore[attr-defined]
            raise
    if reason is not None:
        return reports.ended(found, Status.STOPPED, False, reason)
    return reports.ended(found, *rules.ending(search.talk.state.ledger, search.count))


class _Iterations:
    """A run in SciPy's iterations: its steps, or else its evaluations by the `generation`."""

    def __init__(
        self, desk: Desk, talk: Conversation, generation: int | None, posed: Posed
    ) -> None:
        self._desk, self.talk, self._generation, self._posed = desk, talk, generation, posed
        self.prepare: Callable[[Any], Any] | None = None  # changes the state before each step

    @property
    def count(self) -> int:
        if self._generation is not None:
            return max(self.talk.evals // self._generation - 1, 0)
        return int(self.talk.state.ledger.steps) if self.talk.begun else 0

    def report(self) -> Any:
        return reports.report_of(self.talk, self.count, self._posed)

    def _step(self) -> None:
        talk = self.talk
        if self.prepare is not None and talk.begun:
            talk.state = self.prepare(talk.state)
        self._desk.step({0: talk})
        self._desk.keep({0: talk}, now=not (talk.going and talk.steps))

    def run(self, watch: Watch, wants_to_stop: Callable[[Any], bool] | None) -> str | None:
        """Take the run to its end, or give the reason why it stopped short of that."""
        talk, reported = self.talk, self.count
        with closing(Bar(100, "%", 1, 1)) if watch.progress else nullcontext() as bar:
            while talk.going:
                try:
                    self._step()
                except Stop:
                    return "The function raised StopIteration."
                if bar is not None:
                    bar.show(talk, talk.share, *talk.best()[1:])
                if wants_to_stop is not None and self.count > reported:
                    reported = self.count
                    if wants_to_stop(self.report()):
                        return _BY_CALLBACK
                if talk.going and watch.is_overdue():
                    return "max_seconds has passed."
        return None
