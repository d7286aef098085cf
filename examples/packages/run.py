"""Install each outside package beside qbdlab in an environment of its own, and stress all of its adapters."""

import argparse
import ast
import os
import shutil
import subprocess
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

REQUIREMENTS = {
    "most-queue": ["most-queue==2.9"],
    "line-solver": ["line-solver==3.0.8"],
    "phph": ["phph==0.1", "numpy==2.2.6"],  # it fails on numpy 2.4
    "pyworkforce": ["pyworkforce==0.5.1"],
    "octave-queueing": [],
}


def install(package, folder):
    """The `qbdlab` command of the package's environment, which is made on first use."""
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    if not shutil.which("qbdlab", path=programs):
        venv.create(folder, with_pip=True)
        pip = [programs / "python", "-m", "pip", "install", "-q"]
        subprocess.run([*pip, "-e", ROOT, *REQUIREMENTS[package]], check=True)
    return programs / "qbdlab"


def unpack_octave_queueing(folder):
    """The folder of functions in Debian's package, which is unpacked and not installed."""
    if not any(folder.rglob("qsmg1.m")):
        subprocess.run(["apt-get", "download", "-qq", "octave-queueing"], cwd=folder, check=True)
        subprocess.run(["dpkg", "-x", *folder.glob("octave-queueing*.deb"), folder / "unpacked"], check=True)
    return next(folder.rglob("qsmg1.m")).parent


def solvers_in(adapter):
    """The names of the declared functions. The file is only read, since its package is not installed here."""
    return [
        node.name for node in ast.parse(adapter.read_text()).body if getattr(node, "decorator_list", None)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packages", nargs="*", help=f"any of {', '.join(REQUIREMENTS)}; by default all")
    parser.add_argument(
        "--folder", type=Path, default=ROOT / "build" / "packages", help="for all that is made"
    )
    arguments, stress_options = parser.parse_known_args()
    if unknown := set(arguments.packages) - set(REQUIREMENTS):
        parser.error(f"no package is named {', '.join(unknown)}")
    found = arguments.folder.resolve() / "counterexamples"
    found.mkdir(parents=True, exist_ok=True)
    faults = []
    for package in arguments.packages or REQUIREMENTS:
        adapters, folder = sorted((HERE / package).glob("*.py")), found.with_name(package)
        qbdlab = install(package, folder)
        if package == "octave-queueing" and "OCTAVE_PATH" not in os.environ:
            os.environ["OCTAVE_PATH"] = str(unpack_octave_queueing(folder))
        for adapter, solver in ((one, name) for one in adapters for name in solvers_in(one)):
            print(f"\n== {package}: {solver}", flush=True)
            out = found / f"{package}-{solver}.toml"
            out.unlink(missing_ok=True)
            command = [qbdlab, "stress", "--solver", f"{adapter}:{solver}", "--out", out, *stress_options]
            if subprocess.run(command, check=False).returncode and not out.exists():
                raise SystemExit(f"{package}: {solver} could not be checked")
            faults += [out.stem] if out.exists() else []
    print(f"\nCounterexamples in {found}: {len(faults)} ({', '.join(faults)})")


if __name__ == "__main__":
    main()
