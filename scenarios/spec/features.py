"""The features of a model. A solver or engine serves a model only if it declares every one of them."""

from enum import StrEnum


class Feature(StrEnum):
    """Something that a method must know how to handle. The value is how messages speak of it."""

    CONTINUOUS_TIME = "continuous time"
    SLOTS = "slots"

    QUEUE = "a queue"
    BLOCKS = "a block model"
    VECTOR_LEVEL = "a level of several dimensions"
    BANDED = "jumps of the level"
    FLUID = "a fluid level"

    PER_LEVEL = "rates that change with the level"
    MARKS = "marked epochs"
    SIGNED = "RAP or ME components"

    SEVERAL_SERVERS = "several servers"
    CAPACITY = "a capacity"
    N_POLICY = "an N-policy"
    CORRELATED_ARRIVALS = "correlated arrivals"
    CORRELATED_SERVICE = "correlated service"
    GENERAL_LAW = "a law with no matrix form"

    BATCHES = "batch arrivals"
    """By `batch`, or by a `bmap`."""
    BULK = "bulk service"
    PATIENCE = "impatient customers"
    """A method that declares this heeds a measure's `among`."""
    RETRIALS = "retrials"
    VACATIONS = "vacations"
    POPULATION = "a finite population"
    INFINITE_SERVERS = "infinitely many servers"
    CLASSES = "classes"
    """With streams of their own, or an `mmap`. A method that declares this heeds a measure's `class`."""

    LCFS = "last come, first served"
    RANDOM = "service in random order"
    SJF = "shortest job first"
    PRIORITY = "non-preemptive priority"
    SHARING = "processor sharing"
    SRPT = "shortest remaining processing time first"
    PREEMPTIVE = "preemptive priority"

    UNSTATED = "features that its kind does not state"
    """Of a new kind of model that has not said how it differs from its parent. No method declares this."""


BOTH_TIMES = frozenset({Feature.CONTINUOUS_TIME, Feature.SLOTS})
MATRIX_QUEUES = frozenset(
    {
        Feature.QUEUE,
        Feature.SEVERAL_SERVERS,
        Feature.CAPACITY,
        Feature.N_POLICY,
        Feature.CORRELATED_ARRIVALS,
        Feature.CORRELATED_SERVICE,
    }
)
"""First come, first served queues of single customers, whose laws have a matrix form. This set never grows:
a new feature is added to the declaration of each method that has been taught it."""
