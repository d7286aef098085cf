"""G by BuTools, and the QBD with RAP components by line-solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from line_solver.api.mam.qbd import qbd_rap
from line_solver.lib.thirdparty.butools.mam import QBDFundamentalMatrices

Rows = list[list[float]]


def butools_G(down: Rows, local: Rows, up: Rows) -> Callable[[], Any]:
    blocks = [np.matrix(block) for block in (down, local, up)]
    return lambda: QBDFundamentalMatrices(*blocks, matrices="G")


def rap_mean(down: Rows, local: Rows, up: Rows, boundary: Rows) -> Callable[[], Any]:
    blocks = [np.array(block) for block in (up, local, down, up, boundary)]
    return lambda: qbd_rap(*blocks).QN
