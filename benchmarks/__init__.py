"""Speed and memory of qbdlab beside its peers. Run `python -m benchmarks`."""
