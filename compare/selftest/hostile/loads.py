"""Queues whose level wanders for a long time before it forgets where it was."""

import math

import numpy as np
from numpy.random import Generator

from .drawing import (
    RARITIES,
    Drawn,
    Environment,
    Processes,
    drawn_queue,
    log_uniform,
    ordinary_service,
    poisson,
    with_diagonal,
)

_IDLE_SHARES = 1e-3, 5e-2
_AGENTS = 50, 1000


def heavy_load(rng: Generator) -> Drawn:
    """A load from 0.95 to 0.999, on one server or on a call centre with up to 1,000 agents."""
    load = 1 - log_uniform(rng, *_IDLE_SHARES)
    # The level falls off about as load ** n, so this is as far out as a rare part would lie.
    height = math.ceil(math.log(log_uniform(rng, *RARITIES) / (1 - load), load)) + 1
    if rng.random() < 0.5:
        agents = round(log_uniform(rng, *_AGENTS))
        centre = Processes(*poisson(load), np.ones(1), np.array([[-1 / agents]]), agents)
        return Drawn(centre.queue(), None, agents + height)
    generator, factors = Environment.draw(rng)
    arrivals = with_diagonal(generator, load * factors), np.diag(load * factors)
    return drawn_queue(rng, Processes(*arrivals, *ordinary_service(rng)), None, height)
