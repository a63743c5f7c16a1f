"""The algorithms, one to a file."""

from jaxswarm.algorithms.ahpso import AHPSO
from jaxswarm.algorithms.aiwpso import AIWPSO
from jaxswarm.algorithms.auto import Auto
from jaxswarm.algorithms.bbo import BBO
from jaxswarm.algorithms.clpso import CLPSO
from jaxswarm.algorithms.cmaes import CMAES
from jaxswarm.algorithms.cpso import CPSO
from jaxswarm.algorithms.de import DE
from jaxswarm.algorithms.degsa import DEGSA
from jaxswarm.algorithms.depso import DEPSO
from jaxswarm.algorithms.dynfwa import DynFWA
from jaxswarm.algorithms.efwa import EFWA
from jaxswarm.algorithms.fdrpso import FDRPSO
from jaxswarm.algorithms.fips import FIPS
from jaxswarm.algorithms.fwa import FWA
from jaxswarm.algorithms.gagsa import GAGSA
from jaxswarm.algorithms.gapso import GAPSO
from jaxswarm.algorithms.gsa import GSA
from jaxswarm.algorithms.holonic import HolonicPSO
from jaxswarm.algorithms.hpsogsa import HPSOGSA
from jaxswarm.algorithms.lotfwa import LoTFWA
from jaxswarm.algorithms.lshade import LSHADE
from jaxswarm.algorithms.meanpso import MeanPSO
from jaxswarm.algorithms.mgbpso import MGBPSO
from jaxswarm.algorithms.mgbpsogsa import MGBPSOGSA
from jaxswarm.algorithms.psfw import PSFW
from jaxswarm.algorithms.pso import PSO
from jaxswarm.algorithms.psogsa import PSOGSA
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
        Auto,
    )
}


def by_name(name: str, paper: bool = False) -> Algorithm:
    """The algorithm with this name, in any letter case and with or without hyphens."""
    cls = ALGORITHMS.get(name.strip().lower().replace("-", "").replace("_", ""))
    if cls is None:
        raise ValueError(f"unknown algorithm {name!r}; choose from {', '.join(ALGORITHMS)}")
    return cls.paper() if paper else cls()
