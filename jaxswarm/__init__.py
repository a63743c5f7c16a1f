"""Swarm optimizers on JAX: compiled whole, batched over seeds."""

from typing import Any

from jaxswarm import problems
from jaxswarm.algorithms import (
    AHPSO,
    AIWPSO,
    ALGORITHMS,
    BBO,
    CCPSOISM,
    CLPSO,
    CMAES,
    CPSO,
    CPSOH,
    DE,
    DEGSA,
    DEPSO,
    EFWA,
    FDRPSO,
    FIPS,
    FWA,
    GAGSA,
    GAPSO,
    GSA,
    HPSOGSA,
    LPSO,
    LSHADE,
    MCPSO,
    MGBPSO,
    MGBPSOGSA,
    PS2O,
    PSFW,
    PSO,
    PSOGSA,
    SPSO,
    Auto,
    DynFWA,
    FrankensteinPSO,
    HolonicPSO,
    LoTFWA,
    MeanPSO,
    OpenES,
    QuasiNewton,
)
from jaxswarm.algorithms.combinators.relay import relay
from jaxswarm.algorithms.combinators.restart import restart
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.result import Result, Status
from jaxswarm.core.schedules import geometric, linear
from jaxswarm.core.state import State
from jaxswarm.drivers.many import run_many
from jaxswarm.drivers.polish import polish
from jaxswarm.drivers.scipy_style.minimizing import minimize
from jaxswarm.drivers.search import Search
from jaxswarm.drivers.single import resume, run
from jaxswarm.storage.checkpoint import load, save

__version__ = "0.3.0"

__all__ = [
    "AHPSO",
    "AIWPSO",
    "ALGORITHMS",
    "BBO",
    "CCPSOISM",
    "CLPSO",
    "CMAES",
    "CPSO",
    "CPSOH",
    "DE",
    "DEGSA",
    "DEPSO",
    "EFWA",
    "FDRPSO",
    "FIPS",
    "FWA",
    "GAGSA",
    "GAPSO",
    "GSA",
    "HPSOGSA",
    "LPSO",
    "LSHADE",
    "MCPSO",
    "MGBPSO",
    "MGBPSOGSA",
    "PS2O",
    "PSFW",
    "PSO",
    "PSOGSA",
    "SPSO",
    "Algorithm",
    "Auto",
    "Draw",
    "DynFWA",
    "Fitness",
    "FrankensteinPSO",
    "HolonicPSO",
    "Ledger",
    "LoTFWA",
    "MeanPSO",
    "OpenES",
    "Problem",
    "QuasiNewton",
    "Result",
    "Search",
    "State",
    "Status",
    "evaluate",
    "geometric",
    "linear",
    "load",
    "minimize",
    "polish",
    "problems",
    "relay",
    "restart",
    "resume",
    "run",
    "run_many",
    "save",
]


def __getattr__(name: str) -> Any:
    if name == "compare":  # loaded on first use: it needs the study extra
        from jaxswarm.study import compare

        return compare
    raise AttributeError(f"module 'jaxswarm' has no attribute {name!r}")
