import os

# Small matrices gain nothing from BLAS threads, and the tests run on several workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import compileall
import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Keep the tests, and every process that they start, away from the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QBDLAB_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


def pytest_configure(config):
    """Spare the tests two costs that have nothing to do with them."""
    gc.set_threshold(50_000)  # as the command does
    # Many tests start processes. Where Python is told to write no bytecode, each would parse all the sources.
    if not hasattr(config, "workerinput"):
        for package in ("scenarios", "analytic", "simulate", "compare", "reports", "cli"):
            compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)
