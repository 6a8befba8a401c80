import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.app.cli.commands import corridor
from tests.servers import ROOT


def run_example(line, env):
    """Enough of a shell for the manual: printf is the real one, and corridor runs in this process."""
    if " | " in line:
        source, line = line.split(" | ")
        subprocess.run(f"{source} > piped", shell=True, check=True)
        line = line.replace(" - ", " piped ")
    if not line.startswith("corridor "):
        line = line.replace("python examples/", f"{sys.executable} {ROOT}/examples/")
        subprocess.run(line, shell=True, check=True)
        return ""
    line, _, target = line.partition(" > ")
    result = corridor(*shlex.split(line)[1:], env=env)
    if target:
        Path(target).write_text(result.stdout)
    return result.stderr


@pytest.mark.parametrize("page", ["reference/command-line.md", "reference/files.md", "how-to/calibration.md"])
def test_the_examples_run(page, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / page).read_text()
    for commands, shown in re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL):
        said = "".join(run_example(line, {"CORRIDOR_URL": server.url}) for line in commands.splitlines())
        assert re.search(".*".join(map(re.escape, shown.split("…"))), said, re.DOTALL) and "warning" not in said
