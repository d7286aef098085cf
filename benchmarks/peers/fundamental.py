"""G, R and Ψ by BuTools, and the QBD with RAP components by line-solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from line_solver.api.mam.qbd import qbd_rap
from line_solver.lib.thirdparty.butools.mam import (
    FluidFundamentalMatrices,
    GM1FundamentalMatrix,
    MG1FundamentalMatrix,
    QBDFundamentalMatrices,
)

Rows = list[list[float]]


def butools_G(down: Rows, local: Rows, up: Rows) -> Callable[[], Any]:
    blocks = [np.matrix(block) for block in (down, local, up)]
    return lambda: QBDFundamentalMatrices(*blocks, matrices="G")


def rap_mean(down: Rows, local: Rows, up: Rows, boundary: Rows) -> Callable[[], Any]:
    blocks = [np.array(block) for block in (up, local, down, up, boundary)]
    return lambda: qbd_rap(*blocks).QN


def butools_mg1(blocks: list[Rows]) -> Callable[[], Any]:
    matrices = [np.matrix(block) for block in blocks]
    return lambda: MG1FundamentalMatrix(matrices)


def butools_gm1(blocks: list[Rows]) -> Callable[[], Any]:
    matrices = [np.matrix(block) for block in blocks]
    return lambda: GM1FundamentalMatrix(matrices)


def butools_psi(generator: Rows) -> Callable[[], Any]:
    """The first half of the phases are the rising ones."""
    parts = [np.matrix(part) for rows in np.vsplit(np.array(generator), 2) for part in np.hsplit(rows, 2)]
    return lambda: FluidFundamentalMatrices(*parts, "P")
