"""The solver `matrix-multiplicative`: Section 5 of Naumov's paper, as published."""

from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, SuperLU, eigs, splu

from ...scenarios import Array, ConvergenceError, Feature, Measure, MultiQBD, Serves, StateMeasure, questions
from ..blocks import why_no_chain
from ..cost import MEMORY
from ..scope import MATRIX_MODELS, VECTOR_MODELS
from ..solver import Answer, Solver
from .box import ON_BOXES, Box, BoxTooLargeError
from .corrected import long_run_occupancy
from .growth import Occupancy
from .line import Line
from .matrices import MultiplicativeMatrices, multiplicative_matrices
from .walk import Walk

STRETCHES = (0.85, 1, 1.25, 1.6, 2, 3)
"""The boxes to try, relative to the one that the true distribution needs."""
ACCURACY = 1e-9
"""The distance between the distributions on the last two boxes."""
LARGEST_DENSE = 60
"""Up to this many boundary states all eigenvectors are found: ARPACK needs more states than vectors."""
BYTES_PER_ENTRY = 100
"""While a sparse matrix is assembled."""


class MatrixMultiplicative(Solver):
    """The four stages of Section 5. They are exact in one dimension only, so this solver must be named.

    Its `error` is numerical: the distance from what the published method gives in exact arithmetic.
    """

    name = "matrix-multiplicative"
    serves = Serves(MATRIX_MODELS - {Feature.SIGNED} | VECTOR_MODELS, questions.OF_THE_STATE)
    automatic = False

    def why_not(self, measure: Measure) -> str | None:
        model = self.scenario.model
        if measure.from_starts:
            return "the method gives only the stationary distribution"
        if not isinstance(model, MultiQBD):
            if model.top is not None:
                return "the method needs a model with no highest level"
            return why_no_chain(model)
        steps = (step for part in (model, *model.faces) for step in part.steps)
        if any(np.count_nonzero(step.move) > 1 and step.block.any() for step in steps):
            return "the method needs steps that change one coordinate at a time"
        return ON_BOXES.why_not_measure(measure)

    def evaluate(self, measure: Measure) -> Answer:
        if isinstance(self.scenario.model, MultiQBD):
            return self._occupancy.answer(measure)
        assert isinstance(measure, StateMeasure)
        return self._line.answer(measure)

    def caveat(self) -> str | None:
        model = self.scenario.model
        if isinstance(model, MultiQBD) and model.dimensions > 1:
            return (
                "inexact for two or more dimensions: the published factorisation leaves out blocks, and"
                " its stated error covers only the numerical error"
            )
        return None

    @cached_property
    def _line(self) -> Line:
        return Line(self.chain)

    @cached_property
    def _occupancy(self) -> Occupancy:
        assert isinstance(self.scenario.model, MultiQBD)
        true = long_run_occupancy(self.scenario.model)
        walk, matrices, before = true.box.walk, interior_matrices(true.box.walk), None
        for stretch in STRETCHES:
            box = Box(walk, np.maximum(2, np.floor(stretch * true.box.shape).astype(np.intp)))
            probabilities = published_distribution(box, matrices)
            if before is not None:
                change = float(np.abs(probabilities - box.embed(before)).sum())
                if change <= max(ACCURACY, 100 * true.error):
                    return Occupancy(box, probabilities, change + matrices.error * float(max(box.shape)))
            before = probabilities
        raise ConvergenceError(
            "the Perron vector of the restricted chain (42) does not settle as the box grows"
        )


def interior_matrices(walk: Walk) -> MultiplicativeMatrices:
    """Stage 1."""
    units = np.eye(walk.dimensions)

    def block(move: Array) -> Array:
        return walk.blocks[0, (walk.moves == move).all(axis=1)].sum(axis=0)

    down, up = ([block(sign * unit) for unit in units] for sign in (-1, 1))
    return multiplicative_matrices(down=down, local=walk.blocks[0, walk.rest], up=up)


class RestrictedChain:
    """Equation (42) on a box, in generator form: B + A N C, with the blocks N_kn of Corollary 1."""

    def __init__(self, box: Box, matrices: MultiplicativeMatrices) -> None:
        if (size := BYTES_PER_ENTRY * box.states * box.walk.phases * len(box.walk.moves)) > MEMORY:
            raise BoxTooLargeError(box.shape, box.walk.phases, size)
        generator, self.N = box.generator(), matrices.N
        self.inside = np.repeat(box.faces.ravel() == 0, box.walk.phases)
        self.B, self.A = (generator[~self.inside][:, columns] for columns in (~self.inside, self.inside))
        self.C = generator[self.inside][:, ~self.inside]
        self.V, self.W = _sweep(box, matrices.G, -1), _sweep(box, matrices.R, 1)

    def interior(self, boundary: Array) -> Array:
        """Equation (39) with w = 1: `boundary` A V N W."""
        lowest = self.V.solve(boundary @ self.A)
        return self.W.solve((lowest.reshape(-1, len(self.N)) @ self.N).ravel())

    def times(self, boundary: Array) -> Array:
        return boundary @ self.B + self.interior(boundary) @ self.C


def published_distribution(box: Box, matrices: MultiplicativeMatrices) -> Array:
    """Stages 2 to 4. In two or more dimensions (42) loses mass, so (41) gives way to its Perron vector."""
    chain = RestrictedChain(box, matrices)
    size = int(np.count_nonzero(~chain.inside))
    if size <= LARGEST_DENSE:
        values, vectors = np.linalg.eig(np.transpose([chain.times(row) for row in np.eye(size)]))
    else:
        # The shift keeps the wanted eigenvalue away from 0, where a relative tolerance cannot be met.
        def shifted(boundary: Array) -> Array:
            return boundary + chain.times(boundary) / box.walk.rate

        operator = LinearOperator((size, size), shifted, dtype=float)  # pyright: ignore[reportCallIssue]
        try:
            values, vectors, *_ = eigs(operator, 1, which="LR", v0=np.ones(size), ncv=40, maxiter=300)
        except ArpackError as error:
            raise ConvergenceError("the Perron vector of the restricted chain (42) was not found") from error
    perron = vectors[:, np.real(values).argmax()]
    x = np.zeros(box.states)
    x[~chain.inside] = np.real(perron / perron.sum())
    x[chain.inside] = chain.interior(x[~chain.inside])
    return (x / x.sum()).reshape(*box.shape, -1)


def _sweep(box: Box, blocks: Array, direction: int) -> SuperLU:
    """Multiplies a row by (I - Ψ)⁻¹ or (I - Φ)⁻¹ of (31). Both are triangular, so nothing fills in."""
    matrix = sparse.eye_array(int(np.prod(box.shape - 1)) * box.walk.phases)
    for m, block in enumerate(blocks):
        shifts = [
            sparse.eye_array(side - 1, k=direction * (axis == m)) for axis, side in enumerate(box.shape)
        ]
        matrix = matrix - reduce(lambda left, right: sparse.kron(left, right, "csr"), [*shifts, block])
    return splu(sparse.csc_array(matrix.T), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
