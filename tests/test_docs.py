"""Every example in the docs, and every notebook, runs. The examples check their own results."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest
from helpers import cases, examples, run_examples

import jaxswarm as js

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


WITH_EXAMPLES = {page.name: page for page in PAGES if examples(page)}


@pytest.mark.parametrize("name", cases(WITH_EXAMPLES, quick=("README.md", "your-own.md")))
def test_examples(name, lenient, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(WITH_EXAMPLES[name]) > 0


def test_links_lead_somewhere_and_every_algorithm_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
    listed = (ROOT / "docs" / "algorithms.md").read_text()
    assert all(f"`{cls.__name__}`" in listed for cls in js.ALGORITHMS.values())


def test_the_api_pages_have_every_name_and_every_module_of_operators():
    pages = "".join(page.read_text() for page in ROOT.glob("docs/api/*.md"))
    assert set(re.findall(r"^ +- (\w+)$", pages, re.MULTILINE)) == set(js.__all__)
    page = (ROOT / "docs/api/operators.md").read_text()
    modules = {path.stem for path in ROOT.glob("jaxswarm/operators/[a-z]*.py")}
    assert set(re.findall(r"::: jaxswarm.operators.(\w+)", page)) == modules


@pytest.mark.full
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, monkeypatch):
    monkeypatch.setenv("JAXSWARM_BENCH", "--quick")
    ran = nbclient.execute(nbformat.read(path, 4), cwd=path.parent, timeout=300)
    assert ran.cells[-1].outputs
