"""The time to a verdict, against that of release 0.1.0, which is installed from this clone's history."""

import compileall
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from .catalogue import QBDLAB, validate
from .harness import Row, Timing, alternate

RELEASE = "7661884"
CLONE = Path(__file__).parents[1]
PACKAGES = ("scenarios", "analytic", "simulate", "compare", "reports", "cli")
SAME_VERSIONS = ("numba", "numpy", "scipy")


def install_release(folder: Path) -> tuple[str, Path]:
    """Its interpreter and its catalogue."""
    source, python = folder / "source", folder / "bin" / "python"
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run(["git", "clone", "-q", "--no-checkout", CLONE, source], check=True)
        subprocess.run(["git", "-C", source, "checkout", "-q", RELEASE], check=True)
    pins = [f"{name}=={version(name)}" for name in SAME_VERSIONS]
    subprocess.run([python, "-m", "pip", "install", "-q", source, *pins], check=True)
    return str(python), source / "scenarios" / "catalogue"


def timing(command: tuple[str, ...], *arguments: str, kernels: Path | None = None) -> Timing:
    """One run, which compiles its kernels unless it is given a folder that has them."""
    with tempfile.TemporaryDirectory() as fresh:
        return Timing(validate(kernels or Path(fresh), *arguments, command=command).seconds, None)


def row(work: str, ours: Timing, theirs: Timing, target: float) -> Row:
    ratio = ours.seconds / theirs.seconds
    result = f"{ratio:.2f} of the release's time ({ours.seconds:.1f} s against {theirs.seconds:.1f} s)"
    return Row(work, result, f"{target:g}", ratio <= target)


def run(peer_python: str) -> list[Row]:
    """This takes minutes, and needs two free cores."""
    python, catalogue = install_release(Path(peer_python).parents[2] / "release")
    for package in PACKAGES:  # as pip does for the release
        compileall.compile_dir(CLONE / package, quiet=1)
    commands = QBDLAB, (python, *QBDLAB[1:])
    first = alternate(*(lambda command=command: timing(command, "mm1") for command in commands), rounds=3)
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        sides = list(zip(commands, (Path(ours), Path(theirs)), strict=True))
        cold = [timing(command, kernels=folder) for command, folder in sides]
        warm = [timing(command, str(catalogue), kernels=folder) for command, folder in sides]
    return [
        row("the first `validate mm1`, with compilation", *first, target=0.5),
        row("the first `validate` of each one's whole catalogue", *cold, target=1),
        row("the release's 59 scenarios, with the kernels compiled", *warm, target=0.5),
    ]
