"""The solvers `laplace` and `cme`."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, Deviation, Measure, Reward, Serves, StateMeasure, questions
from ..blocks import why_no_chain
from ..chain import Chain
from ..scope import MATRIX_MODELS
from ..solver import Answer, Solver
from .cme import invert_cme
from .curves import Applicable, accumulated, curves, deviation_curves, expectation_transform
from .inversion import SPAN, Transform
from .polynomials import polynomials_of
from .resolvent import Resolvent

MOST_WORK = 2e11
"""A limit on the sum of phases³ over all matrices and nodes, which keeps a measure to minutes."""


class LaplaceSolver(Solver):
    """Continuous-time measures with `at`, by inverting the resolvent of Almousa, Horváth and Telek."""

    name = "laplace"
    serves = Serves(
        MATRIX_MODELS, questions.OF_THE_STATE | {questions.MEAN_REWARD, questions.LEVEL_DEVIATION}
    )
    method: ClassVar[type[Applicable]] = Resolvent

    def why_not(self, measure: Measure) -> str | None:
        if not (isinstance(measure, StateMeasure | Reward | Deviation) and measure.at):
            return "it answers only measures with `at`"
        if self.scenario.model.discrete:
            return "time is discrete"
        named_levels = len(self.scenario.starts) + 2 * len(measure.xs)
        return why_no_chain(self.scenario.model) or _too_large(self.chain, named_levels, np.array(measure.at))

    def evaluate(self, measure: Measure) -> Answer:
        assert isinstance(measure, StateMeasure | Reward | Deviation)
        chain, times, functions = self.chain, np.array(measure.at), polynomials_of(self.chain, measure)
        transform = expectation_transform(chain, self.starts, functions, self.method)
        if isinstance(measure, Deviation):
            answer = deviation_curves(chain, functions, transform, times, self._inverse)
        else:
            answer = self._inverse(
                chain, accumulated(transform) if isinstance(measure, Reward) else transform, times
            )
        values, errors = (part.swapaxes(0, 1) for part in answer)
        return Answer(values.clip(0, 1) if measure.probability and not chain.signed else values, errors)

    def _inverse(self, chain: Chain, transform: Transform, times: ArrayLike) -> Answer:
        return curves(chain, transform, times)


class CMESolver(LaplaceSolver):
    """The same transforms, inverted as in the paper: by a concentrated matrix exponential of order 50.

    Two orders of CME can average the same oscillation away and so agree on a wrong value. The error is
    therefore measured against the default inversion.
    """

    name = "cme"
    automatic = False

    def _inverse(self, chain: Chain, transform: Transform, times: ArrayLike) -> Answer:
        accurate, values = curves(chain, transform, times), invert_cme(transform, times)
        return Answer(values, np.abs(values - accurate.values) + accurate.errors)


def _too_large(chain: Chain, named_levels: int, times: Array) -> str | None:
    sizes = [regime.phases for regime in chain.regimes]
    nodes = 100 * len(np.unique(np.log(times[times > 0]) // np.log(SPAN)))
    # G costs about as much as twenty levels.
    if nodes * (sum(size**3 for size in sizes) + (20 + named_levels) * max(sizes) ** 3) > MOST_WORK:
        return f"{max(sizes)} phases are too many to invert at these times and levels"
    return None
