"""The site's reference covers every public name, and the page on warnings quotes real ones."""

import ast
import inspect
import re
import runpy

from manual import ROOT

import steadysim as ss

HOOKS = runpy.run_path(str(ROOT / "docs" / "site" / "hooks.py"))


def test_every_public_name_has_an_entry_and_a_docstring():
    reference = "".join(text for path, text in HOOKS["pages"]() if path.startswith("api/"))
    for module in (ss, ss.dists, ss.transient, ss.short_runs, ss.interop):
        for name in module.__all__:
            if not inspect.ismodule(item := getattr(module, name)):
                assert f".{name}\n" in reference
                assert item.__doc__


def test_the_warnings_that_are_explained_exist():
    page = (ROOT / "docs" / "warnings.md").read_text("utf-8")
    rows = page[page.index("## From a simulation") : page.index("## From recorded output")]
    quoted = re.findall("`(.*?)`", "".join(re.findall(r"^\|[^|]*", rows, re.MULTILINE)))
    parts = ["run", "safeguards", "estimators", "decisions", "models"]
    trees = [
        ast.parse(path.read_text("utf-8"))
        for part in parts
        for path in (ROOT / "steadysim" / part).rglob("*.py")
    ]
    texts = " ".join(
        str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)
    )
    assert len(quoted) > 10
    assert [phrase for phrase in quoted if phrase not in texts] == []
