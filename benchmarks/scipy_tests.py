"""Runs SciPy's installed tests of `differential_evolution`, with `minimize` in its place."""

import inspect
import re
import warnings
from collections.abc import Iterator

import jaxswarm as js


def outcomes() -> Iterator[tuple[str, BaseException | None]]:
    """For each test that calls the function and is not marked extra slow, what it raised."""
    import pytest
    from scipy.optimize.tests import test__differential_evolution as module

    suite = module.TestDifferentialEvolutionSolver
    for name, test in vars(suite).items():
        marks = [mark.name for mark in getattr(test, "pytestmark", [])]
        if not name.startswith("test_") or "xslow" in marks:
            continue
        if not re.search(
            r"^[^#\n]*\bdifferential_evolution[(,]", inspect.getsource(test).split("\n", 1)[1], re.M
        ):
            continue
        case = suite()
        case.setup_method()
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
            patch.setattr(module, "differential_evolution", js.minimize)
            warnings.simplefilter("ignore")
            try:
                test(case)
            except (Exception, pytest.fail.Exception) as error:
                yield name, error
            else:
                yield name, None
            finally:
                case.teardown_method()


if __name__ == "__main__":
    passed = []
    for name, error in outcomes():
        passed.append(error is None)
        print(name, "passed" if error is None else " ".join(repr(error).split())[:300], flush=True)
    print(f"{sum(passed)} of {len(passed)} passed")
