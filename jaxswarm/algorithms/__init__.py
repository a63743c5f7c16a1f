"""The algorithms, one to a file, in a folder for each family."""

from jaxswarm.algorithms.combinators.auto import Auto
from jaxswarm.algorithms.evolution.bbo import BBO
from jaxswarm.algorithms.evolution.cmaes import CMAES
from jaxswarm.algorithms.evolution.de import DE
from jaxswarm.algorithms.evolution.lshade import LSHADE
from jaxswarm.algorithms.evolution.openes import OpenES
from jaxswarm.algorithms.fireworks.dynfwa import DynFWA
from jaxswarm.algorithms.fireworks.efwa import EFWA
from jaxswarm.algorithms.fireworks.fwa import FWA
from jaxswarm.algorithms.fireworks.lotfwa import LoTFWA
from jaxswarm.algorithms.gravity.gsa import GSA
from jaxswarm.algorithms.hybrids.degsa import DEGSA
from jaxswarm.algorithms.hybrids.depso import DEPSO
from jaxswarm.algorithms.hybrids.gagsa import GAGSA
from jaxswarm.algorithms.hybrids.gapso import GAPSO
from jaxswarm.algorithms.hybrids.hpsogsa import HPSOGSA
from jaxswarm.algorithms.hybrids.mgbpsogsa import MGBPSOGSA
from jaxswarm.algorithms.hybrids.psfw import PSFW
from jaxswarm.algorithms.hybrids.psogsa import PSOGSA
from jaxswarm.algorithms.local.quasi_newton import QuasiNewton
from jaxswarm.algorithms.particles.ahpso import AHPSO
from jaxswarm.algorithms.particles.aiwpso import AIWPSO
from jaxswarm.algorithms.particles.ccpsoism import CCPSOISM
from jaxswarm.algorithms.particles.clpso import CLPSO
from jaxswarm.algorithms.particles.cpso import CPSO
from jaxswarm.algorithms.particles.cpsoh import CPSOH
from jaxswarm.algorithms.particles.fdrpso import FDRPSO
from jaxswarm.algorithms.particles.fips import FIPS
from jaxswarm.algorithms.particles.frankenstein import FrankensteinPSO
from jaxswarm.algorithms.particles.holonic import HolonicPSO
from jaxswarm.algorithms.particles.lpso import LPSO
from jaxswarm.algorithms.particles.mcpso import MCPSO
from jaxswarm.algorithms.particles.meanpso import MeanPSO
from jaxswarm.algorithms.particles.mgbpso import MGBPSO
from jaxswarm.algorithms.particles.ps2o import PS2O
from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.algorithms.particles.spso import SPSO
from jaxswarm.core.algorithm import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {
    cls.__name__.lower(): cls
    for cls in (
        PSO,
        GSA,
        PSOGSA,
        FWA,
        HPSOGSA,
        MGBPSO,
        MGBPSOGSA,
        PSFW,
        HolonicPSO,
        AHPSO,
        CLPSO,
        FIPS,
        FDRPSO,
        AIWPSO,
        CPSO,
        SPSO,
        FrankensteinPSO,
        CPSOH,
        MCPSO,
        PS2O,
        CCPSOISM,
        LPSO,
        DEPSO,
        MeanPSO,
        BBO,
        EFWA,
        DynFWA,
        LoTFWA,
        GAPSO,
        DEGSA,
        GAGSA,
        DE,
        LSHADE,
        CMAES,
        OpenES,
        QuasiNewton,
        Auto,
    )
}


def by_name(name: str, paper: bool = False) -> Algorithm:
    """The algorithm with this name, in any letter case and with or without hyphens."""
    cls = ALGORITHMS.get(name.strip().lower().replace("-", "").replace("_", ""))
    if cls is None:
        raise ValueError(f"unknown algorithm {name!r}; choose from {', '.join(ALGORITHMS)}")
    return cls.paper() if paper else cls()
