import gc
import importlib
import os
import pkgutil
import shutil
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests import kernels
from tests.servers import ROOT, Server

NO_REAL_DATA = "the folder ../shared, with the real data, is absent"
# The files that take longest, many by waiting. They start first, and short ones fill the cores at the end.
FIRST = ["test_failures.py", "test_common.py", "sources/*", "dashboard/*", "stores/*", "cluster/*", "tests/test_*"]
_COMPILING = pytest.StashKey()

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="fail on a skip, unless for the absent real data")


def pytest_configure():
    gc.disable()  # until the tests are collected, which makes many objects and no garbage
    sys.dont_write_bytecode = False  # so that the workers share it


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its spare threads spin, and the workers need the cores
    gc.enable()  # this process collects no tests
    config.stash[_COMPILING] = kernels.compile_all()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_node_collection_finished(node):
    """Else each worker and server would compile the same kernels, within the deadline of some test."""
    for job in node.config.stash[_COMPILING]:
        job.result()


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: next((k for k, it in enumerate(FIRST) if item.path.match(it)), len(FIRST)))


def pytest_collection_finish(session):
    # Hypothesis draws on the constants of all loaded modules, so its examples would depend on what ran before.
    if any(item.get_closest_marker("hypothesis") for item in session.items):
        for package in ("app", "filters"):
            for module in pkgutil.walk_packages([ROOT / package], f"{package}."):
                if not module.name.endswith("__main__"):
                    importlib.import_module(module.name)
    gc.freeze()  # or each full collection would scan all the libraries and tests
    gc.set_threshold(50_000)
    gc.enable()


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", []) if reporter else []
    if session.config.getoption("--fail-on-skip") and any(NO_REAL_DATA not in str(it.longrepr) for it in skipped):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip(NO_REAL_DATA)
    return folder


@pytest.fixture(scope="session")
def program():
    """Finds a system program, or skips the test."""

    def find(name):
        return shutil.which(name) or shutil.which(name, path="/usr/sbin") or pytest.skip(f"{name} is not installed")

    return find


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A real server with default settings, shared by the tests of one file. Give each session an id of its own."""
    with Server(tmp_path_factory.mktemp("data")) as running:
        yield running
        assert "Traceback" not in running.log
