"""line-solver's transient blocks of a finite QBD, inverted by Euler's method with 33 terms."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from line_solver.lib.thirdparty.iltcme import matlab_ilt_matrix
from line_solver.solvers.solver_mam.algorithms.transient_qbd import mam_transient2


def blocks(
    matrices: list[Any], capacity: int, start: int, targets: list[int], times: list[float]
) -> Callable[[], Any]:
    """`matrices` are down, local and up, then the local blocks of level 0 and of the top."""
    down, local, up, first, last = map(np.array, matrices)
    model = [None, down], [None, local], [None, up], [None, first, last], [None, 0, capacity]
    transforms = [partial(mam_transient2, *model, start, target) for target in targets]
    return lambda: [matlab_ilt_matrix(one, np.array(times), 33, "euler") for one in transforms]
