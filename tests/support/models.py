"""Random models with non-commuting blocks."""

import numpy as np

from qbdlab.scenarios import MAP, PH, QBD, Levels


def random_levels(rng, first, sizes, *, discrete=False, load=1.0):
    """One entry. `sizes` are the phase counts below, at and above its levels; 0 where there is no level."""
    below, here, above = sizes
    down, local, up = rng.random((here, below)), rng.random((here, here)), load * rng.random((here, above))
    total = down.sum(axis=1) + local.sum(axis=1) + up.sum(axis=1)
    if discrete:
        down, local, up = (block / total[:, None] for block in (down, local, up))
    else:
        local -= np.diag(total)
    return Levels(first=first, down=down if below else None, local=local, up=up if above else None)


def random_qbd(rng, phases=(2, 3), length=4, *, finite=True, discrete=False, load=0.4):
    """A piecewise QBD with `length` levels for each count in `phases`. `load` scales the steps up."""
    counts = [count for count in phases for _ in range(length)]
    padded = [0, *counts, 0 if finite else counts[-1]]
    entries, previous = [], None
    for level in range(len(counts)):
        sizes = tuple(padded[level : level + 3])
        if sizes != previous or level % length == 0:
            entries.append(random_levels(rng, level, sizes, discrete=discrete, load=load))
        previous = sizes
    return QBD(levels=entries, time="discrete" if discrete else "continuous")


def random_map(rng, phases=2, rate=1.0, *, discrete=False):
    """A MAP whose event rate is near `rate`; in slots `rate` must be below 2/3."""
    D0, D1 = rng.random((2, phases, phases))
    D1 *= (rate * rng.uniform(0.5, 1.5, phases) / D1.sum(axis=1))[:, None]
    if discrete:
        return MAP(D0=D0 * ((1 - D1.sum(axis=1)) / D0.sum(axis=1))[:, None], D1=D1)
    return MAP(D0=D0 - np.diag((D0 + D1).sum(axis=1)), D1=D1)


def random_ph(rng, phases=2, rate=1.0, *, discrete=False):
    """A PH distribution whose mean is near 1 / `rate`."""
    return PH(alpha=rng.dirichlet(np.ones(phases)), T=random_map(rng, phases, rate, discrete=discrete).D0)
