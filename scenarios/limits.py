"""The largest inputs that are read. Each is well above real use, and past it a scenario is refused at once."""

FILE_BYTES = 32 * 2**20
NESTING = 20
"""Lists and tables within one another."""
PHASES = 2048
"""Rows or columns of a matrix, and the phases of a level of a queue."""
LEVEL = 10**12
"""Any level, capacity or count."""
SERVERS = 10_000
DIMENSIONS = 12
POINTS = 1_000_000
"""The points of one scenario, and the items of one range."""
STARTS = 10_000
SWEEP = 10_000
"""The scenarios of one sweep."""
EVENTS = 10**15
"""A scenario's `budget`."""
MAGNITUDE = 1e100
"""Any number, so that products of a few stay finite."""
