"""A snapshot says what it holds, so a state that has changed is migrated or refused, and never misread.

`tests/app/test_formats.py` restores the kept snapshots of every method. These tests show what it then runs into.
"""

import zlib

import msgspec
import numpy as np
import pytest

from filters import SnapshotError, create_filter, restore_filter
from filters.adaptive.halving import Halving

CONFIG = {
    "model": {"type": "constant"},
    "sensor": {"bound": 1},
    "filter": {"type": "adaptive-guaranteed", "method": "halving"},
}
FIELDS = [("mean", "f8"), ("variance", "f8", (2,))]


@pytest.fixture
def with_state(monkeypatch):
    """Gives a method one more array, of records with these fields."""
    build, made = Halving.__init__, []

    def change(fields):
        def build_with_more(self, *args):
            build(self, *args)
            self.state["more"] = np.zeros(1, fields)
            made.append(self.state["more"])

        monkeypatch.setattr(Halving, "__init__", build_with_more)
        return made

    return change


@pytest.fixture
def kept(with_state):
    made = with_state(FIELDS)
    f = create_filter(CONFIG)
    made[-1][0] = 1.0, [2.0, 3.0]
    return f.snapshot()


def test_fields_that_have_swapped_places_keep_their_values(kept, with_state):
    made = with_state(FIELDS[::-1])
    restore_filter(kept)
    assert made[-1]["mean"].tolist() == [1.0] and made[-1]["variance"].tolist() == [[2.0, 3.0]]


@pytest.mark.parametrize(
    "fields",
    [
        [("mean", "f8"), ("variance", "f8", (3,))],
        [("mean", "f8"), ("variance", "f8", (1, 2))],
        [("mean", "i8"), ("variance", "f8", (2,))],
        [("mean", "f8"), ("std", "f8", (2,))],
        [*FIELDS, ("count", "f8")],
    ],
    ids=["resized", "reshaped", "retyped", "renamed", "added"],
)
def test_a_changed_layout_needs_a_new_version_and_a_migration(kept, with_state, monkeypatch, fields):
    made = with_state(fields)
    with pytest.raises(SnapshotError, match=r"does not fit.*more\."):
        restore_filter(kept)
    monkeypatch.setattr(Halving, "version", Halving.version + 1)
    with pytest.raises(SnapshotError, match="no migration"):
        restore_filter(kept)
    monkeypatch.setattr(
        Halving, "migrate", lambda self, saved: self.state["more"]["mean"].put(0, saved.read("more.mean"))
    )
    restore_filter(kept)
    assert made[-1]["mean"] == 1


@pytest.mark.parametrize(
    "later",
    [
        lambda it: it.update(format=it["format"] + 1),
        lambda it: it["config"].update(a_later_key=1),
        lambda it: it["method"]["parts"]["guaranteed"].update(version=1000),
    ],
    ids=["format", "key", "method"],
)
def test_a_snapshot_of_a_later_release_says_upgrade(later):
    snapshot = msgspec.msgpack.decode(zlib.decompress(create_filter(CONFIG).snapshot()))
    later(snapshot)
    with pytest.raises(SnapshotError, match="upgrade Corridor"):
        restore_filter(zlib.compress(msgspec.msgpack.encode(snapshot)))
