"""Serve the requests of a `harness.Peer`, one JSON line each."""

import importlib
import json
import os
import sys

from .. import harness

# Peers print, some from C, so replies go out on a private copy of standard output.
replies = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
module = importlib.import_module(f"benchmarks.peers.{sys.argv[1]}")
for line in sys.stdin:
    probe, function, arguments = json.loads(line)
    work = getattr(module, function)(**arguments)
    print(harness.to_json(getattr(harness, probe)(work)), file=replies, flush=True)
