"""A compiled kernel gives the right answer whatever has become of its files."""

import importlib
import sys
from pathlib import Path

import pytest
from numba.core import caching, config
from typer.testing import CliRunner

from qbdlab import simulate
from qbdlab.cli import app
from qbdlab.scenarios import kernel_cache
from qbdlab.scenarios.compiling import CompilingElsewhere, giving_way

KERNEL = """
from qbdlab.scenarios.kernel_cache import compiled
from .helper import FACTOR

@compiled
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "toy"
    folder.mkdir()
    sources = {"kernel": KERNEL, "helper": "from .base import FACTOR", "base": "FACTOR = 2", "other": ""}
    for name, text in sources.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "numba"))
    return folder


def call(argument=21):
    """The kernel's answer as a new process would get it, and whether its code came from the disk."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    kernel_cache._source_digest.cache_clear()
    scaled = importlib.import_module("toy.kernel").scaled
    return scaled(argument), bool(scaled.stats.cache_hits)


def test_only_an_edit_to_what_a_kernel_imports_compiles_it_again(package):
    assert call() == (42, False)
    (package / "other.py").write_text("FACTOR = 5")
    assert call() == (42, True)
    (package / "base.py").write_text("FACTOR = 3")
    assert call() == (63, False)


def test_a_kernel_that_is_being_compiled_is_left_to_that_process(package, monkeypatch):
    with monkeypatch.context() as crash:
        crash.setattr(Path, "unlink", lambda _: None)
        crash.setattr(caching.FunctionCache, "save_overload", lambda *_: None)
        call()
    with pytest.raises(CompilingElsewhere), giving_way():
        call()
    with giving_way():
        assert call(0.5) == (1.0, False)
    assert call() == (42, False)


def test_the_sources_of_a_real_kernel_reach_into_other_subfolders():
    root = Path(simulate.__file__).parent
    sources = kernel_cache.sources_of(root / "engines" / "tables" / "engine.py")
    assert root / "kernels" / "random_bits.py" in sources
    assert not any("experiments" in path.parts or "scenarios" in path.parts for path in sources)


def with_a_hole(content):
    start = content.find(b"ELF") + 64
    return content[:start] + bytes(64) + content[start + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda content: content[:-40], lambda _: b"", with_a_hole])
def test_a_damaged_file_is_compiled_again_and_mended(package, suffix, damage):
    call()
    (path,) = package.parent.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [call(), call()] == [(42, False), (42, True)]


def test_code_for_other_arguments_is_not_taken(package):
    call(21), call(0.25)
    for_integers, for_floats = sorted(package.parent.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert call(0.25) == (0.5, False)


def test_a_kernel_compiles_where_no_folder_can_hold_its_cache(package, monkeypatch):
    def nowhere(*_):
        raise RuntimeError("no locator available")

    monkeypatch.setattr(caching.CompileResultCacheImpl, "__init__", nowhere)
    assert [call(), call()] == [(42, False)] * 2


def test_a_failed_write_fails_nothing(package, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert [call(), call()] == [(42, False)] * 2


def test_cache_clear_deletes_our_kernels_and_no_others(package, tmp_path, monkeypatch):
    call()
    monkeypatch.setattr(kernel_cache, "_ROOT", tmp_path / "install")
    monkeypatch.setattr(kernel_cache, "user_cache_path", lambda *_, **__: tmp_path / "home")
    monkeypatch.setenv("QBDLAB_CACHE_DIR", str(tmp_path / "results"))
    theirs = tmp_path / "numba" / "lib" / "their.kernel-1.py311.nbi"
    for path in theirs, tmp_path / "install" / "analytic" / "multi" / "__pycache__" / "sweep.1.nbc":
        path.parent.mkdir(parents=True)
        path.touch()
    assert "3 files of compiled kernels" in CliRunner().invoke(app, ["cache", "clear"]).output
    assert list(tmp_path.rglob("*.nb[ic]")) == [theirs]
