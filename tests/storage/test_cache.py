import tempfile
from pathlib import Path

import numpy as np
import pytest

from network.delays import Measured, Uniform
from orchestrator.storage import cache


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.FOLDER_VARIABLE, str(tmp_path / "proofs"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "no-temporary-folder"))
    Path("no-temporary-folder").touch()


def test_a_result_is_kept_for_the_same_inputs_only():
    logs = [np.array([0.1, 0.2]), np.array([0.2, 0.1])]
    inputs = [Uniform(0.1, 0), Uniform(0.1 + 1e-16, 0), Measured(logs[0], replay=False)]
    inputs += [Measured(log, replay=True) for log in logs]
    assert [cache.cached(it, lambda n=n: n) for n, it in enumerate(inputs)] == [0, 1, 2, 3, 4]
    assert cache.cached(Measured(logs[1].copy(), replay=True), lambda: "again") == 4


def test_other_source_has_other_entries(monkeypatch):
    assert cache.source_digest() in cache._software()
    cache.cached("key", lambda: 1)
    monkeypatch.setattr(cache, "_software", lambda: "other")
    assert cache.cached("key", lambda: 2) == 2


@pytest.mark.parametrize("damage", [lambda b: b[:-1] + b"7", lambda b: b[:20], lambda _: b"\xff"])
def test_a_damaged_entry_is_computed_again(damage):
    cache.cached("key", lambda: 1)
    (entry,) = Path("proofs").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.cached("key", lambda: 2) == 2
    assert cache.cached("key", lambda: 3) == 2


def test_a_folder_that_others_can_write_to_is_not_read():
    cache.cached("key", lambda: 1)
    Path("proofs").chmod(0o777)
    assert cache.cached("key", lambda: 2) == 2


def test_without_any_folder_it_only_computes():
    Path("proofs").touch()
    assert [cache.cached("key", lambda n=n: n) for n in (1, 2)] == [1, 2]


def test_it_stays_of_bounded_size(monkeypatch):
    monkeypatch.setattr(cache, "_MAX_ENTRIES", 4)
    for n in range(12):
        cache.cached(n, lambda: 0)
    assert len(list(Path("proofs").iterdir())) <= 4
