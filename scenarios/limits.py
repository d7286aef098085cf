"""The largest inputs that are read. Each is well above real use, and past it input is refused at once."""

FILE_BYTES = 32 * 2**20
SAMPLE_FILE_BYTES = 400 * 2**20  # ten million labelled lines of 17 digits
NESTING = 20  # lists and tables within one another
PHASES = 2048  # rows or columns of a matrix
LEVEL = 10**12  # any level, capacity or count
SERVERS = 10_000
BATCH = 1000  # customers who arrive or are served together
CLASSES = 100
JUMP = 1000  # a move of a banded chain, either way
DIMENSIONS = 12
STARTS = 10_000
MEASURES = 1000
ITEMS = 100_000  # of one list or range
SAMPLES = 10_000_000  # measured times of an empirical law
ORDER = 20  # of a moment
POINTS = 1_000_000  # of one scenario
SWEEP = 10_000  # scenarios from one file
EVENTS = 10**15  # a scenario's budget
MAGNITUDE = 1e100  # any number, so that products of a few stay finite
