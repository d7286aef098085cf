"""Run the shell commands of a page, and check each one's exit status.

It must be 0, unless the line ends in a comment such as "# exit status 1". To keep the suite short, a command
on the whole catalogue gets two scenarios, and `stress` 10 models. With QBDLAB_WHOLE_MANUAL set to a warm
cache, as in .ci/run, commands run as they stand.
"""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from qbdlab.cli import app

from support.running import started

NOT_RUN = ("pip install", "pytest", "python examples/packages/run.py")
"""These need a package index, or would start this suite again. .ci/run itself does the first two."""
FEW_SCENARIOS = ["mm1-finite", "m-h2-1"]


def run_commands(block):
    with ExitStack() as stack:
        ports = {}
        for line in filter(str.strip, block.splitlines()):
            stated = re.search(r"# exit status (\d+)", line)
            for command in shlex.join(shlex.split(line, comments=True)).split(" '&&' "):
                if command.startswith(NOT_RUN):
                    continue
                if command.endswith("'&'"):
                    _start_in_background(stack, shlex.split(command)[:-1], ports)
                    continue
                status, output = _run(_with_free_ports(shlex.split(command), ports))
                assert status == (int(stated[1]) if stated else 0), f"{command}\n{output}"


def _run(words):
    if words[0] == "qbdlab":
        warm_cache = os.environ.get("QBDLAB_WHOLE_MANUAL")
        arguments = words[1:] if warm_cache else _narrowed(words[1:])
        environment = {"QBDLAB_CACHE_DIR": warm_cache} if warm_cache else {}
        result = CliRunner().invoke(app, arguments, env=environment, catch_exceptions=False)
        return result.exit_code, result.output
    done = subprocess.run(_located(words), capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


def _narrowed(arguments):
    name, *rest = arguments
    options = get_command(app).commands[name].make_context(name, list(rest)).params
    if name == "stress":
        return [*arguments, "--models", "10"]
    few = FEW_SCENARIOS if "sources" in options and not options["sources"] else []
    return [*arguments, *few, *(["--jobs", "1"] if "jobs" in options else [])]


def _located(words):
    if words[0] == "python":
        return [sys.executable, *words[1:]]
    if not shutil.which(words[0]):
        pytest.skip(f"{words[0]} is not installed")
    return words


def _start_in_background(stack, words, ports):
    """Start a scheduler or workers. A scheduler gets a free port, lest the test reach someone's cluster."""
    if "--port" in words:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            ports[words[words.index("--port") + 1]] = str(probe.getsockname()[1])
    module, *arguments = _with_free_ports(words, ports)
    stack.enter_context(started(module, *arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))


def _with_free_ports(words, ports):
    for stated, free in ports.items():
        words = [word.replace(stated, free) for word in words]
    return words
