import gc
import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

import warm_command

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("support")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if marker := item.get_closest_marker("slow_after"):
            seen[item.function] += 1
            if seen[item.function] > marker.args[0]:
                item.add_marker("slow")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def warm_interpreters(monkeypatch):
    monkeypatch.setattr("nodes.system.processes._spawn", warm_command.spawn)


@pytest.fixture(autouse=True, scope="session")
def folder_for_proofs(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "proofs"
    os.environ["PLATOON_PROOF_CACHE"] = str(folder)


@pytest.fixture(autouse=True, scope="session")
def compiled_kernel(folder_for_proofs):
    from orchestrator.engines.inline import load_kernel

    warm_command.begin()
    load_kernel()
    gc.freeze()
