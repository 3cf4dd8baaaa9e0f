"""The package's parts depend on each other one way only, as docs/architecture.md says."""

import ast
from pathlib import Path

import steadysim

PACKAGE = Path(steadysim.__file__).parent
# A part may import those of earlier layers. Private modules at the top and `errors` serve them all.
LAYERS = [
    {"estimators", "dists", "native"},
    {"models"},
    {"safeguards"},
    {"results", "solvers"},
    {"run", "recorded"},
    {"decisions", "short_runs", "transient", "interop", "capi"},
    {"cli"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS, 1) for part in layer}


def depth(part):
    return 0 if part.startswith("_") or part == "errors" else DEPTH[part]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("steadysim"):
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_imports_run_one_way():
    edges = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), other)
        for path in PACKAGE.rglob("*.py")
        for other in imported_parts(path)
    }
    assert ("run", "models") in edges
    backwards = {
        (part, other)
        for part, other in edges
        if part not in (other, "__init__", "__main__") and depth(other) >= max(depth(part), 1)
    }
    assert not backwards
