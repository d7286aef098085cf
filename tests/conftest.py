import os

# Small matrices gain nothing from BLAS threads, and the tests run on several workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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
