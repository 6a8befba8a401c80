"""The dashboard's files reach a checkout and a wheel."""

import subprocess
import sys
import zipfile

from tests.servers import ROOT

CLIENT = ROOT / "clients" / "js" / "corridor.js"


def test_a_checkout_serves_the_one_copy_of_the_client(server):
    response = server.http.get("/static/corridor.js")
    assert response.content == CLIENT.read_bytes()
    assert response.headers["content-type"].startswith("text/javascript")
    assert (
        server.http.get("/static/corridor.js", headers={"If-None-Match": response.headers["etag"]}).status_code == 304
    )
    assert server.http.get("/static/package.json").status_code == 404


def test_a_wheel_holds_every_static_file_and_the_client(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    files = [path for path in (ROOT / "app" / "dashboard" / "static").rglob("*") if path.is_file()]
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {path.relative_to(ROOT).as_posix() for path in files} <= set(wheel.namelist())
        assert wheel.read("app/dashboard/static/corridor.js") == CLIENT.read_bytes()
