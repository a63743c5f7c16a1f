"""Programs that were written against a release keep working: see `release/README.md`."""

import json
from pathlib import Path

import pytest
from helpers import run_examples
from interface import interface

RELEASES = Path(__file__).parent / "release"


# `minimize` has taken SciPy's signature. A released call still means the same: `fun` is the first
# argument or a keyword, and the default polishes only with settings that were refused before.
EQUIVALENT = {
    "jaxswarm.minimize": {
        "fun positional_or_keyword required": "func positional_or_keyword required",
        "polish keyword_only False": "polish keyword_only None",
    }
}


def breaks(old, new):
    """How a call that fitted the parameters `old` could go wrong with `new`."""
    old, new = ([entry.split(" ", 2) for entry in entries] for entries in (old, new))
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in [kind for _, kind, _ in new]:
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind.startswith("positional") and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in ("required", now[name][2]):
            yield f"{name} has another default"
    known = [name for name, _, _ in old]
    for name, kind, default in new:
        if name not in known and default == "required" and not kind.startswith("var_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("new", "found"),
    [
        (["a positional_or_keyword required", "b keyword_only 1", "c keyword_only 2"], []),
        (["a keyword_only required", "b keyword_only 2"], ["a has moved", "b has another default"]),
        (["c keyword_only required"], ["a is gone", "b is gone", "c is new and required"]),
    ],
)
def test_the_comparison_sees_each_kind_of_break(new, found):
    assert list(breaks(["a positional_or_keyword required", "b keyword_only 1"], new)) == found


@pytest.mark.parametrize(
    "path", sorted(RELEASES.glob("*/interface.json")), ids=lambda p: p.parent.name
)
def test_names_signatures_and_flags(path):
    released, now = json.loads(path.read_text()), interface()
    assert not released.keys() - now.keys()
    for name, entry in released.items():
        if isinstance(entry, list):
            entry = [EQUIVALENT.get(name, {}).get(one, one) for one in entry]
            assert not list(breaks(entry, now[name])), name
        else:
            assert entry in (None, now[name]), name


@pytest.mark.full
@pytest.mark.parametrize(
    "page", sorted(RELEASES.glob("*/*.md")), ids=lambda page: f"{page.parent.name}-{page.stem}"
)
def test_examples(page, lenient, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(page) > 0
