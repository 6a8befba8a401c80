"""A kernel is compiled again when, and only when, something that it imports has changed."""

from tests.forks import output_of
from tests.servers import environment

HEAD = "from filters.numerics.jit import bare_kernel, bare_routine\n"
FILES = {
    "shared/gains.py": "GAIN = 2.0\n",
    "shared/steps.py": HEAD + "from .gains import GAIN\n@bare_routine\ndef step(x):\n    return GAIN * x\n",
    "method/run.py": HEAD + "from toy.shared import steps\n@bare_kernel\ndef run(x):\n    return steps.step(x)\n",
    "method/other.py": "",
}
CALL = """
import sys
sys.dont_write_bytecode = True  # which would miss an edit within the same second
from toy.method.run import run
print(run(1.0), len(run.stats.cache_hits))
"""


def test_an_edit_to_a_shared_routine_recompiles_its_callers(tmp_path):
    def call_after(edits):
        for name, text in edits.items():
            (tmp_path / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "toy" / name).write_text(text)
        return output_of(["-c", CALL], environment(), tmp_path).split()

    assert call_after(FILES) == ["2.0", "0"]
    assert call_after({"method/other.py": "UNUSED = 1\n"}) == ["2.0", "1"]
    assert call_after({"shared/steps.py": FILES["shared/steps.py"].replace("* x", "+ x")}) == ["3.0", "0"]
    assert call_after({"shared/gains.py": "GAIN = 5.0\n"}) == ["6.0", "0"]
