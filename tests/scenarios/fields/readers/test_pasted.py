"""Matrices, lists and numbers as consoles and papers show them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from qbdlab.scenarios import InputError, MeanLevel
from qbdlab.scenarios.fields.numerals import parse_number
from qbdlab.scenarios.fields.readers.matrix_tables import parse_table
from qbdlab.scenarios.fields.readers.pasted import parse_literal
from qbdlab.scenarios.fields.readers.shapes import LIST, MATRIX, SQUARE

SAVED = Path(__file__).with_name("saved")
T = [[-2, 1.5, 0], [0.25, -3, 1]]
as_string_and_as_file = pytest.mark.parametrize("read", [parse_literal, parse_table])


@as_string_and_as_file
@pytest.mark.parametrize(
    "text",
    [
        repr(np.array(T)),
        repr(np.array(T, dtype=np.float32)),
        repr(np.array(T, dtype=complex)),
        repr(list(np.array(T))),
        repr([list(row) for row in np.array(T)]),
        f">>> T\n{np.array(T)!r}",
        f"In [4]: print(T)\n{np.array(T)}",
        f"Out[4]:\n{np.array(T)!r}",
        str(pd.DataFrame(T)),
        "T = np.array([\n  [-2, 3/2, 0],  # on\n  [.25, -3, 1],\n], dtype=float)",
        "Matrix([\n[ -2, 3/2, 0],\n[1/4,  -3, 1]])",
        r"\begin{pmatrix} -2 & 1.5 & 0 \\ 0.25 & -3 & 1 \end{pmatrix}",
        r"$D_0 = \left[\begin{array}{rr|r} -2 & \frac{3}{2} & 0 \\[2pt]"
        r" \hline \tfrac14 & -\dfrac{6}{2} & 1 \\"
        "\n"
        r"\end{array}\right].$",
        r"\[ \begin{bmatrix} −2 & 2.5\times 10^{-1} \\ \phantom{-}1.5 & -3 \\"
        r" 0 & 10^{0} \end{bmatrix}^\top \]",
        "{{-2, 3/2, 0}, {1/4, -3, 1}}",
        "Out[3]= {{-2.`, 1.5`15.95, 0.},\n {2.5*^-1, -3.,\n 1.}}",
        "T = {{-2,1.5,0},{0.25,-3,1}} // MatrixForm",
        "julia> T\n2×3 Matrix{Float64}:\n -2.0    1.5  0.0\n  0.25  -3.0  1.0",
        "2×3 SparseMatrixCSC{Float64, Int64} with 5 stored entries:\n -2.0    1.5   ⋅ \n  0.25  -3.0  1.0",
        "2×3 Array{Rational{Int64},2}:\n -2//1  3//2  0//1\n  1//4  -3//1  1//1",
        "Float32[-2.0 1.5 0.0; 2.5f-1 -3.0 1.0]",
        ">> T\n\nT =\n\n  -2.0000 + 0.0000i   1.5000 + 0.0000i   0.0000 + 0.0000i\n"
        "   0.2500 + 0.0000i  -3.0000 - 0.0000i   1.0000 + 0.0000i",
        "[-2 1.5 ... the rest of row 1\n 0; 0.25 -3 1]",
        *(path.read_text() for path in sorted(SAVED.glob("*-T*display.txt"))),
    ],
)
def test_a_pasted_matrix(read, text):
    assert read(text) == T


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=25), elements=st.floats(-1e3, 1e3)))
def test_whatever_numpy_prints_in_full(matrix):
    with np.printoptions(precision=17):
        assert parse_literal(repr(matrix)) == parse_literal(str(matrix)) == matrix.tolist()
        assert (
            parse_literal(repr(matrix[0]), LIST) == parse_literal(str(matrix[0]), LIST) == [list(matrix[0])]
        )


@pytest.mark.parametrize(
    "text",
    [
        "c(1, 2.5,\n 4L)",
        "[1] 1.0 2.5\n[3] 4.0",
        "{1, 5/2,\n 4}",
        "3-element Vector{Float64}:\n 1.0\n 2.5\n 4.0",
        "Out[2]: array([1. , 2.5, 4. ])",
        "[np.float64(1.0), np.float64(2.5), np.int64(4)]",
        r"\begin{pmatrix} 1 \\ 2.5 \\ 4 \end{pmatrix}",
    ],
)
def test_a_pasted_list(text):
    assert MeanLevel(name="mean", at=text).at == (1, 2.5, 4)


@as_string_and_as_file
@pytest.mark.parametrize(
    "text",
    [
        repr(np.ones((40, 40))),
        str(np.ones((40, 40))),
        str(np.arange(2000) / 7e3),
        str(pd.DataFrame(np.ones((99, 2)))),
        "3×2 Matrix{Float64}:\n 1.0 2.0\n 3.0 4.0",
        "9-element Vector{Int64}:\n 1\n ⋮\n 9",
        "[1] 1 2\n[4] 4",
        "     [,1]\n[1,]    1\n [ reached getOption('max.print') -- omitted 1 row ]",
        "matrix(c(1, 2, 3, 4), nrow = 2)",
        "array([[1, 2], [3, 4]]).T",
        "[0,5\n1]",
        "2 * array([1, 2])",
        "array([1. +2.j])",
        "{{1, 2}, {3, 4}}/2",
        r"\frac{1}{2} \begin{pmatrix} 1 & 2 \end{pmatrix}",
        r"-\begin{pmatrix} 1 & 2 \end{pmatrix}",
        r"\begin{pmatrix} 1 & 2 \\ 3 & 4 \end{pmatrix}^{-1}",
        r"\begin{pmatrix} 1 \end{pmatrix} = \begin{pmatrix} 2 \end{pmatrix}",
        r"\begin{pmatrix} 1 & \\ 3 & 4 \end{pmatrix}",
        r"\begin{pmatrix} 1\frac{1}{2} & 2 \end{pmatrix}",
        r"\begin{pmatrix} -\lambda & \lambda \end{pmatrix}",
        r"\begin{pmatrix} 1 & \cdots & 2 \end{pmatrix}",
        r"\begin{pmatrix} 0{,}5 & 2 \end{pmatrix}",
    ],
)
def test_what_is_abridged_or_must_be_worked_out_is_refused(read, text):
    with pytest.raises(InputError):
        read(text, LIST)


@pytest.mark.parametrize(
    "text",
    [
        "7.03+0i",
        "7.03 - 0.0000i",
        "(7.03+0j)",
        "7.03 + 0.0im",
        "7.03 + 0. I",
        "7.03+1e-17i",
        "np.float64(7.03)",
        "np.complex128(7.03+0j)",
        "array([7.03], dtype=float32)",
        "Decimal('7.03')",
        "[[7.03]]",
        "$7.03$",
        "7.03`20.",
        "703.*^-2",
        "70.3×10⁻¹",
        "70.3 x 10^-1",
    ],
)
def test_a_number_in_a_programs_spelling_keeps_its_digits(text):
    assert parse_number(text) == (7.03, 0.005)


@pytest.mark.parametrize("text", ["7.03+1e-6i", "0+1e-20i", "2i", "np.sqrt(4)", "[1, 2]", "[1 2]", "7.03 s"])
def test_no_real_number(text):
    with pytest.raises(InputError, match="not a number"):
        parse_number(text)


PIECES = [
    *"01,;&[]{}()'\"\n\t -=",
    "2.5",
    "array(",
    "c(",
    "[1,]",
    "[,1]",
    "[1]",
    "V1",
    "2×2 M:",
    "...",
    r"\\",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join), st.sampled_from([MATRIX, SQUARE, LIST]))
def test_any_mixture_gives_numbers_or_a_clear_error(text, wanted):
    for read in (parse_literal, parse_table):
        for wrapped in (text, rf"\begin{{matrix}}{text}\end{{matrix}}"):
            try:
                assert np.isfinite(read(wrapped, wanted)).all()
            except InputError:
                continue
