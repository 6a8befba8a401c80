"""The examples of the README and the docs run as they stand, and their links lead somewhere."""

import dataclasses
import json
import re
import subprocess
import sys

import pytest

from app.settings import Settings
from filters import create_filter
from tests.clients.node import install
from tests.servers import ROOT, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language, start=""):
    found = [
        pytest.param(code, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, code in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))
        if code.startswith(start)
    ]
    assert found
    return found


def run(command, folder):
    done = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def aimed_at(server, code):
    return code.replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(server, tmp_path, code):
    (tmp_path / "example.py").write_text(aimed_at(server, code))
    run([sys.executable, "example.py"], tmp_path)


@pytest.fixture(scope="module")
def node_folder(tmp_path_factory, program):
    return install(tmp_path_factory.mktemp("node"), program("npm"))


@pytest.mark.parametrize("code", blocks("js"))
def test_javascript_examples(server, program, node_folder, code):
    run([program("node"), "--input-type=module", "-e", aimed_at(server, code)], node_folder)


@pytest.mark.parametrize("code", blocks("sh", start="curl"))
def test_curl_examples(server, program, tmp_path, code):
    script = aimed_at(server, code).replace("curl ", f"{program('curl')} --fail --noproxy '*' ")
    output = run(["sh", "-ec", script], tmp_path)
    assert '"type":"estimate"' in output and '"type":"error"' not in output


@pytest.mark.parametrize("code", blocks("json"))
def test_configurations(code):
    config = json.loads(code)
    if "type" not in config:  # else it is a message
        assert create_filter(config).step == 0


def test_the_nile_example_ends_at_the_published_state(server):
    assert run([sys.executable, "examples/nile.py", server.url], ROOT).splitlines()[-1].split()[:3] == [
        "1970",
        "740",
        "798.37",
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_setting_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for setting in dataclasses.fields(Settings):
        assert f"--{setting.name.replace('_', '-')}" in manual or f"CORRIDOR_{setting.name.upper()}" in manual
