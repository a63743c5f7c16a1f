"""Runs the speed benchmarks on the device at hand, and writes their tables and plot."""

import argparse
import importlib
import os
from pathlib import Path

SECTIONS = {
    "headline": "speed",
    "beside_evosax": "speed",
    "one_seed": "speed",
    "equality_cost": "speed",
    "gravity_cost": "speed",
    "algorithms": "speed",
    "compilation": "speed",
    "progress_cost": "speed",
    "growth": "scaling",
    "memory": "scaling",
    "throughput": "scaling",
    "auto_overhead": "auto",
    "auto_speed": "auto",
    "auto_dispatch": "auto",
    "auto_large": "auto",
    "many_dimensions": "many_dimensions",
    "cec_2006": "constrained",
    "cec_2006_by_populations": "constrained",
    "nist": "regressions",
    "robust_fits": "robust_fits",
    "integers": "integers",
    "tied_integers": "tied_integers",
    "generous_bounds": "generous_bounds",
    "failures": "failures",
    "first_calls": "python_objectives",
    "own_time": "python_objectives",
    "noisy_sphere": "pipelines",
    "cart_pole": "pipelines",
    "large_network": "pipelines",
    "sine_network": "pipelines",
    "curve_fits": "pipelines",
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default all: {', '.join(SECTIONS)}")
    parser.add_argument("--device", choices=["cpu", "gpu", "tpu"], help="by default JAX's choice")
    parser.add_argument("--rounds", type=int, default=3, help="turns that each contestant gets")
    parser.add_argument("--out", type=Path, default=Path("results"))
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {min(unknown)}")
    if options.device:  # before JAX starts, and for the processes that measure memory
        os.environ["JAX_PLATFORMS"] = {"gpu": "cuda,cpu", "tpu": "tpu,cpu"}.get(
            options.device, "cpu"
        )

    from benchmarks import scaling, timing
    from jaxswarm.study import to_markdown

    try:
        hardware = timing.hardware()
    except RuntimeError as error:
        parser.error(f"JAX finds no {options.device}: {error}")
    print(page := f"# Benchmarks\n\n{hardware}\n")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.sections or SECTIONS:
        section = getattr(importlib.import_module(f"benchmarks.{SECTIONS[name]}"), name)
        table = section(options.rounds)
        print(text := f"\n## {name}\n\n{section.__doc__}\n\n{to_markdown(table)}", flush=True)
        (options.out / "benchmarks.md").write_text(page := page + text)
        if section is scaling.throughput:
            scaling.plot(table, hardware, options.out / "throughput.png")


if __name__ == "__main__":
    main()
