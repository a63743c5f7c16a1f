"""A study as one HTML file that needs no network and runs no script."""

import base64
import html
import io
import json
import warnings

import pandas as pd
from matplotlib.figure import Figure

from jaxswarm.storage.files import PathLike, write_text
from jaxswarm.study import plots
from jaxswarm.study._study import Study
from jaxswarm.study._tables import cells

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>jaxswarm study</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 80rem; margin: 2rem auto; padding: 0 1rem; }
div, pre { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; text-align: right; border-bottom: 1px solid #ddd; }
th:first-child, td:first-child { text-align: left; }
img { max-width: 100%; }
</style>
<h1>jaxswarm study</h1>"""


def html_head(title: str) -> str:
    return _HEAD.replace("jaxswarm study", html.escape(title))


def html_table(table: pd.DataFrame) -> str:
    header, *rows = cells(table, html.escape)
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>\n" for row in rows)
    return f"<div><table><tr><th>{'</th><th>'.join(header)}</th></tr>\n{body}</table></div>"


def html_image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # missing glyphs, or axes with no data
        figure.savefig(png, format="png", dpi=90, metadata={"Software": None})
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">'


def write_report(study: Study, path: PathLike) -> None:
    """Write the standings, tests, plots, summary and settings to one self-contained page."""
    settings = study.settings
    units = {"max_evals": "evaluations", "steps": "steps"}
    budget = " or ".join(
        f"{settings[k]:,} {u}" for k, u in units.items() if settings[k] is not None
    )
    parts = [
        html_head("jaxswarm study"),
        f"<p>{settings['runs']} runs of each algorithm on each problem, with {budget} each. A run"
        f" succeeds within {settings['tolerance']:g} of the optimum, and such runs tie. Ranks go by"
        f" the median. Failed or infeasible runs rank last: {study.summary.failed.sum()} here.</p>",
        "<h2>Standings</h2>",
        html_table(study.standings),
    ]
    if len(study.algorithms) > 1:
        test = study.friedman()
        parts += [
            f"<p>Friedman's test: chi-square {test.chi_square:.2f}, p = {test.p_value:.3g}.</p>",
            html_image(plots.critical_difference(study), "Mean ranks"),
            f"<h2>{html.escape(study.algorithms[0])} against each rival</h2>",
            "<p>Counts of problems, at the 5% level with Holm's correction over the rivals.</p>",
            html_table(study.counts()),
        ]
    if any(facts["optimum"] is not None for facts in settings["problems"].values()):
        parts += ["<h2>Targets reached</h2>", html_image(plots.targets(study), "Share of targets")]
    parts += [
        "<h2>Convergence</h2><p>Medians, with a band between the quartiles.</p>",
        html_image(plots.convergence(study), "Convergence curves"),
        "<h2>Final values</h2>",
        html_image(plots.boxes(study), "Box plots"),
        "<h2>Summary</h2>",
        html_table(study.summary),
        "<details><summary>Settings and versions</summary>",
        f"<pre>{html.escape(json.dumps(settings, indent=2, ensure_ascii=False))}</pre>",
        "</details></html>",
    ]
    write_text(path, "\n".join(parts))
