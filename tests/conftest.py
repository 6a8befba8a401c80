import shutil

import pytest
from hypothesis import HealthCheck, settings

from tests.servers import ROOT, Server

NO_REAL_DATA = "the folder ../shared, with the real data, is absent"

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="fail on a skip, unless for the absent real data")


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


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A real server with default settings, shared by all tests. Give each session an id of its own."""
    with Server(tmp_path_factory.mktemp("data")) as running:
        yield running
