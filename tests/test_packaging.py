"""What a wheel holds, and which way the imports go."""

import ast
import subprocess
import sys
import zipfile

import pytest

from tests.servers import ROOT, Server

ABOVE_THE_METHODS = [f"filters.{name}" for name in ("registry", "config", "engine", "streaming", "fitting")]


def test_the_wheel_alone_serves_the_dashboard_and_the_api(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert {name.split("/")[0] for name in wheel.namelist() if ".dist-info" not in name} == {
            "app",
            "filters",
            "corridor.py",
            "corridor_client",
        }
    command = sys.executable, "-P", "-m", "app"
    with Server(tmp_path / "data", {"PYTHONPATH": tmp_path / "site"}, ["--port", 0], command) as server:
        for path in ("/", "/docs", "/static/corridor.js", "/openapi.json", "/asyncapi.json", "/v1/sessions"):
            assert server.http.get(path).status_code == 200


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
