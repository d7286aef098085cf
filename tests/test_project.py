"""What each package offers, and what the wheel holds."""

import importlib
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("scenarios", "analytic", "simulate", "compare", "reports", "cli")


@pytest.mark.parametrize("package", PACKAGES)
def test_each_package_states_its_names_and_is_typed(package):
    module = importlib.import_module(f"qbdlab.{package}")
    assert module.__all__
    assert all(hasattr(module, name) for name in module.__all__)
    assert (ROOT / package / "py.typed").is_file()


def test_heavy_imports_wait_until_needed():
    code = "import sys, qbdlab.compare, qbdlab.reports; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not set(loaded.split()) & {"numba", "pandas", "matplotlib", "dask", "scipy.stats"}


def test_the_wheel_holds_every_source_and_data_file(tmp_path):
    # A copy, since leftovers of an earlier build would put back what the configuration misses.
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
    expected = {
        f"qbdlab/{path.relative_to(tmp_path).as_posix()}" for path in tmp_path.rglob("*") if path.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-P", "-c", build], cwd=tmp_path, check=True, capture_output=True)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
