"""The examples of the README and the docs run as they stand, their links lead somewhere, and each key has one page."""

import dataclasses
import json
import re
import subprocess
import sys

import pytest

from app.settings import Settings
from app.sources.schema import File
from filters import create_filter
from filters.config import Config
from tests.clients.node import install
from tests.forks import output_of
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
    output_of(["example.py"], environment(), tmp_path)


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


def test_the_readme_leads_to_every_page():
    readme, *manual = PAGES
    assert [page.name for page in manual if f"]({page.relative_to(ROOT)})" not in readme.read_text()] == []


def first_columns():
    """Each table's page, the heading of its first column, and the names in code type below that."""
    for page in PAGES:
        for table in re.findall(r"(?:^\|.*\n)+", page.read_text(), re.M):
            heading, _, *cells = re.findall(r"^\|(.*?)\|", table, re.M)
            yield page, heading.strip(), re.findall(r"`(.*?)`", "".join(cells))


def keys(schema, definitions, path=""):
    """The dotted path of every key. NAME stands for one that the user chooses."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for name, inner in schema.get("properties", {}).items():
        yield path + name
        yield from keys(inner, definitions, f"{path}{name}.")
    for inner in [*schema.get("anyOf", []), *schema.get("oneOf", []), *filter(None, [schema.get("items")])]:
        yield from keys(inner, definitions, path)
    for inner in [schema.get("additionalProperties"), *schema.get("patternProperties", {}).values()]:
        if isinstance(inner, dict):
            yield from keys(inner, definitions, f"{path}NAME.")


def test_each_key_is_defined_on_one_reference_page():
    """A table defines keys if it is headed "top-level key", or "key of" the sections that they belong to."""
    defined = {}
    for page, heading, names in first_columns():
        if heading.startswith(("top-level key", "key of")):
            for section in [f"{section}." for section in re.findall(r"`(.*?)`", heading)] or [""]:
                for name in names:
                    defined.setdefault(section + name, set()).add(page)
    schemas = [model.model_json_schema() for model in (Config, File)]
    known = {key for schema in schemas for key in keys(schema, schema["$defs"])}
    known -= {key.replace("sensor.", "sensors.NAME.") for key in known if key.startswith("sensor.")}
    assert set(defined) == known
    assert [key for key, pages in defined.items() if [page.parent.name for page in pages] != ["reference"]] == []


def test_each_setting_is_defined_on_one_reference_page():
    for setting in dataclasses.fields(Settings):
        spellings = {f"--{setting.name.replace('_', '-')}", f"CORRIDOR_{setting.name.upper()}"}
        pages = {page for page, heading, names in first_columns() if heading != "limit" and spellings & set(names)}
        assert [page.parent.name for page in pages] == ["reference"], setting.name
