"""Which way the imports go."""

import ast

import pytest

from tests.servers import ROOT

ABOVE_THE_METHODS = [f"filters.{name}" for name in ("registry", "config", "engine", "streaming", "fitting")]


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("filters", ["app", "corridor_client"]),
        *((f"filters/{method}", ABOVE_THE_METHODS) for method in ("gaussian", "guaranteed", "adaptive")),
        ("filters/model", [*ABOVE_THE_METHODS, "filters.method", "filters.gaussian", "filters.guaranteed"]),
        ("filters/numerics", [*ABOVE_THE_METHODS, "filters.method", "filters.model"]),
        ("tests", ["benchmarks"]),
        ("clients/python", ["app", "filters", "numpy", "numba"]),
        ("app/wire", ["app.sessions", "app.stores", "app.web", "app.sources", "app.cli"]),
        ("app/stores", ["app.sessions", "app.web", "app.sources", "app.cli"]),
        ("app/sessions", ["app.web", "app.sources", "app.cli"]),
        ("app/web", ["app.sources", "app.cli"]),
        ("app/sources", ["app.web", "app.cli"]),
    ],
)
def test_imports_go_one_way(folder, forbidden):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [f"{prefix}{alias.name}." for alias in node.names]
                assert not [name for name in names for other in forbidden if name.startswith(f"{other}.")], path
