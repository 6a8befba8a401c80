"""A checkout and a wheel hold all that the server needs."""

import subprocess
import sys
import zipfile

from tests.servers import ROOT, Server

CLIENT = ROOT / "clients" / "js" / "corridor.js"


def test_a_checkout_serves_the_one_copy_of_the_client(server):
    response = server.http.get("/static/corridor.js")
    assert response.content == CLIENT.read_bytes()
    assert response.headers["content-type"].startswith("text/javascript")
    again = server.http.get("/static/corridor.js", headers={"If-None-Match": response.headers["etag"]})
    assert again.status_code == 304
    assert server.http.get("/static/package.json").status_code == 404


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
        static = [path for path in (ROOT / "app" / "dashboard" / "static").rglob("*") if path.is_file()]
        assert {path.relative_to(ROOT).as_posix() for path in static} <= set(wheel.namelist())
        assert wheel.read("app/dashboard/static/corridor.js") == CLIENT.read_bytes()
    command = sys.executable, "-P", "-m", "app"
    with Server(tmp_path / "data", {"PYTHONPATH": tmp_path / "site"}, ["--port", 0], command) as server:
        for path in ("/", "/docs", "/static/corridor.js", "/openapi.json", "/asyncapi.json", "/v1/sessions"):
            assert server.http.get(path).status_code == 200
