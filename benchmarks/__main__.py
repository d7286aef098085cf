"""Run the benchmarks and print them as Markdown tables. Nothing else should be running."""

import argparse
import importlib
import os
import platform
import subprocess
import venv
from pathlib import Path

TOPICS = (
    "simulation",
    "events",
    "combinations",
    "fundamental",
    "families",
    "transient",
    "discrete",
    "multi",
    "hard",
    "hostile",
    "verdicts",
    "scale",
    "release",
    "catalogue",
    "studies",
)
HERE = Path(__file__).parent


def install_peers(folder: Path) -> str:
    """The peers get an environment of their own, since line-solver holds other packages back."""
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
    subprocess.run(
        [python, "-m", "pip", "install", "-q", "-r", HERE / "peers" / "requirements.txt"], check=True
    )
    return str(python)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(TOPICS)}; by default all")
    parser.add_argument(
        "--peers", type=Path, default=HERE.parent / "build" / "peers", help="their environment"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"no benchmark is named {', '.join(unknown)}")

    # One thread for both sides, which must be said before numpy loads.
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    peer_python = install_peers(arguments.peers)
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for topic in arguments.topics or TOPICS:
        print(f"\n## {topic}\n\n| work | measured | target | met | peak memory |")
        print("| --- " * 5 + "|")
        for row in importlib.import_module(f"benchmarks.{topic}").run(peer_python):
            met = "" if row.met is None else "yes" if row.met else "**no**"
            print(f"| {row.work} | {row.result} | {row.target} | {met} | {row.memory} |", flush=True)


main()
