"""Files as programs save them. Those in saved/ are by Octave 7.3 and R 4.2, with the scripts there."""

import gzip
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import loadmat, mmwrite, savemat

from qbdlab.scenarios import PH, InputError, Levels, MeanLevel, ScenarioError, limits, load_all
from qbdlab.scenarios.fields.arrays import to_rows

SAVED = Path(__file__).with_name("saved")
T = [[-2, 1.5, 0], [0.25, -3, 1]]
SQUARE = [[-2, 1.5], [0.25, -3]]
TIMES = tuple(np.arange(0.5, 20.5, 0.5))


def read(path, **choice):
    return to_rows({"file": path, **choice}).tolist()


def times(path, **choice):
    return MeanLevel(name="mean", at={"file": path, **choice})


@pytest.fixture
def file(tmp_path):
    """A name whose suffix says nothing."""
    return tmp_path / "saved.data"


REFUSED = {
    "octave-binary.mat": "save -v7",
    "octave-hdf5.mat": "save -v7",
    "octave-scaled-display.txt": "scaled for the screen",
    "octave-wide-display.txt": "split or scaled",
    "octave-sparse-display.txt": "line 5",
    "r-T.rds": "write.csv",
    "r-T-dput.txt": "holds no numbers",
}


@pytest.mark.parametrize("name", sorted({path.name for path in SAVED.glob("*-T[-.]*")} - set(REFUSED)))
def test_a_matrix_from_octave_or_r(name):
    assert read(SAVED / name) == T


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_says_why(name):
    with pytest.raises(InputError, match=REFUSED[name]):
        read(SAVED / name)


@pytest.mark.parametrize("path", sorted(SAVED.glob("r-times*")), ids=lambda path: path.name)
def test_a_list_from_r(path):
    assert times(path).at == TIMES


def test_displays_in_several_blocks_or_with_a_caption():
    assert read(SAVED / "r-wide-display.txt") == (np.arange(1, 61).reshape(2, 30) / 4).tolist()
    assert read(SAVED / "octave-diagonal-display.txt") == np.diag([1, 2, 3]).tolist()


@pytest.mark.parametrize("name", ["octave-text.mat", "octave-v6.mat", "octave-v7.mat"])
def test_every_kind_of_variable_is_read_as_octave_converts_it(name):
    converted = loadmat(SAVED / "octave-v7.mat")
    kinds = "matrix sparse_ single_ complex_ diagonal wide_diagonal permutation range tenths falling integers"
    for variable in [*kinds.split(), "shared", "scalar"]:
        expected = sparse.csr_array(converted[variable]).toarray().real.tolist()
        assert read(SAVED / name, variable=variable) == expected, variable
    assert times(SAVED / name, variable="range").at == (0, 2, 4, 6, 8, 10)
    assert read(SAVED / name, variable="ph.T") == T
    assert read(SAVED / name, variable="ph.inner.alpha") == [[0.5, 0.5]]
    assert read(SAVED / name, variable="ph.last") == [[9]]


@pytest.mark.parametrize("name", ["octave-text.mat", "octave-v7.mat"])
@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (None, 'needs variable = "..."; its matrices are matrix, '),
        ("ph.t", 'did you mean "ph.T"'),
        ("T", "has no matrix"),
        ("note", "has no matrix"),
        ("pieces", "has no matrix"),
        ("several.T", "has no matrix"),
        ("cube", "3 dimensions"),
        ("empty", "must not be empty"),
        ("truly_complex", "not a number"),
    ],
)
def test_a_variable_that_is_no_real_matrix(name, variable, cause):
    with pytest.raises(InputError, match=cause):
        read(SAVED / name, variable=variable)


def save_73(path, variables):
    """The layout of MATLAB's version 7.3: HDF5 after a header, with each matrix transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if sparse.issparse(value):
                node = file.create_group(name)
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                node.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
            elif isinstance(value, tuple):  # only a size
                node = file.create_dataset(name, value[::-1], float, chunks=True)
            else:
                node = file.create_dataset(name, data=np.transpose(value), compression="gzip")
            node.attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def test_matlab_73(file):
    complex_ = np.zeros((2, 3), [("real", float), ("imag", float)])
    complex_["real"] = T
    others = {"note": [[104, 105]], "#refs#/a": T, "huge": (10**5, 10**5)}
    save_73(file, {"A": T, "S": sparse.csc_array(T), "ph/T": T, "C": complex_} | others)
    assert [read(file, variable=name) for name in ("A", "S", "ph.T", "C")] == [T] * 4
    with pytest.raises(InputError, match=r"its matrices are A, C, S, huge, ph\.T$"):
        read(file)
    with pytest.raises(InputError, match="huge is 100000×100000, above the limit"):
        read(file, variable="huge")


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def to_excel(path, matrix):
    with path.open("wb") as file:
        pd.DataFrame(matrix).to_excel(file, engine="openpyxl")


def binary(save):
    def saved(path, matrix):
        with path.open("wb") as file:
            save(file, matrix)

    return saved


SAVERS = {
    "npy": binary(np.save),
    "npz": binary(np.savez),
    "compressed npz": binary(lambda file, matrix: np.savez_compressed(file, T=matrix)),
    "sparse npz": binary(lambda file, matrix: sparse.save_npz(file, sparse.csr_array(matrix))),
    "matrix market": binary(lambda file, matrix: mmwrite(file, sparse.coo_array(matrix))),
    "mat": binary(lambda file, matrix: savemat(file, {"T": matrix}, do_compression=True)),
    "struct": binary(
        lambda file, matrix: savemat(file, {"a": "b", "ph": {"T": matrix}}, do_compression=True)
    ),
    "mat 7.3": lambda path, matrix: save_73(path, {"T": matrix}),
    "xlsx": lambda path, matrix: save_workbook(path, rates=matrix.tolist()),
    "pandas xlsx": to_excel,
    "pandas": lambda path, matrix: pd.DataFrame(matrix).to_csv(path),
    "gzip": lambda path, matrix: pd.DataFrame(matrix).to_csv(path, compression="gzip"),
    "pandas display": lambda path, matrix: path.write_text(pd.DataFrame(matrix).to_string()),
}


@pytest.mark.parametrize("saver", SAVERS)
def test_the_content_decides_the_format_and_a_list_may_be_long(file, saver):
    SAVERS[saver](file, np.array(T))
    assert read(file) == T
    SAVERS[saver](file, np.arange(1.0, 3001)[:, None])
    assert times(file).at == tuple(range(1, 3001))
    with pytest.raises(InputError, match="3000×1, above the limit of 2,048"):
        read(file)


@pytest.mark.parametrize("saver", [name for name in SAVERS if name not in ("pandas", "pandas display")])
def test_a_file_that_is_cut_short_is_refused(file, saver):
    SAVERS[saver](file, np.array(T))
    whole = file.read_bytes()
    for share in (0.3, 0.6, 0.9):
        file.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError):
            read(file)


@pytest.mark.parametrize("saver", ["compressed npz", "sparse npz", "struct", "mat 7.3", "xlsx", "gzip"])
def test_the_size_limit_holds_after_unpacking(file, saver, monkeypatch):
    SAVERS[saver](file, np.ones((60, 60)))
    monkeypatch.setattr(limits, "FILE_BYTES", file.stat().st_size)
    with pytest.raises(InputError, match="when unpacked"):
        read(file)


def test_a_long_sparse_list_is_not_filled_in(file):
    SAVERS["sparse npz"](file, sparse.eye_array(10**5))
    with pytest.raises(ScenarioError, match="above the limit of 4,194,304 entries"):
        times(file)


def test_an_oversized_table_is_refused_before_its_numbers_are_read(file):
    file.write_text("1,oops\n" + "1,2\n" * 2048)
    with pytest.raises(InputError, match="2049×2, above the limit"):
        read(file)


def test_no_format_is_unpickled(file, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    for save in (np.save, np.savez, lambda opened, array: pickle.dump(array, opened)):
        binary(save)(file, np.array([Trap()]))
        with pytest.raises(InputError, match="pickles are never read"):
            read(file)
    assert not (tmp_path / "sprung").exists()


def test_other_archives(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match=r"\.xlsx or CSV"):
        read(file)
    file.write_bytes(gzip.compress(b"1,2")[:-6])
    with pytest.raises(InputError, match="damaged gzip"):
        read(file)


def test_sheets(file):
    laid_out = [["Service"], [], [None, None, None, "a", "b", "c"], [None, None, "on", *T[0]]]
    laid_out.append([None, None, "off", "1/4", "-3,0", 1])
    save_workbook(file, notes=[["Only words"]], rates=laid_out)
    assert read(file) == T
    save_workbook(file, D0=T, D1=SQUARE)
    assert read(file, sheet="D1") == read(file, variable="D1") == SQUARE
    with pytest.raises(InputError, match=r'needs sheet = "..."; its sheets are D0, D1'):
        read(file)


@pytest.mark.parametrize("first", ["=1+1", "#DIV/0!", "5 s", pd.Timestamp("2026-01-03"), True])
def test_a_cell_that_is_no_number_is_never_skipped(file, first):
    save_workbook(file, times=[[first], [10], [20]])
    with pytest.raises(ScenarioError, match="in line 1"):
        times(file)


@pytest.mark.parametrize("first", ["5 s", "5s", "0,5 h", "~5", "$5", "(5)", "5O", "NA", "nan", "-Inf", ".5."])
@pytest.mark.parametrize("layout", ["{}\n10\n20", "Times\n{}\n10\n20", "{};10;20", "a;{}\nb;10\nc;20"])
def test_a_row_that_starts_like_a_number_is_never_skipped(file, first, layout):
    file.write_text(layout.format(first))
    with pytest.raises(ScenarioError, match="line"):
        times(file)


@pytest.mark.parametrize("matrix", [SQUARE, [[-2, 1], [0, -3]], [[-2.5]]])
def test_the_header_of_pandas_is_told_by_the_shape(file, tmp_path, matrix):
    alpha = np.eye(len(matrix))[:1]
    pd.DataFrame(matrix).to_csv(file, index=False)
    pd.DataFrame(alpha).to_csv(tmp_path / "alpha", index=False, header=len(matrix) > 1)
    law = PH(alpha={"file": tmp_path / "alpha"}, T={"file": file})
    assert (law, law.repairs) == (PH(alpha=alpha, T=matrix), ())


def test_a_first_row_of_0_and_1_is_kept_where_the_shape_needs_it(file):
    file.write_text("0,1\n0.5,0.0\n1.0,2.0")
    assert Levels(first=1, local=-np.eye(3), down={"file": file}).down.tolist() == [[0, 1], [0.5, 0], [1, 2]]
    assert Levels(first=1, local=-np.eye(2), down={"file": file}).down.tolist() == [[0.5, 0], [1, 2]]
    file.write_text("0,1\n0.5,0.0")
    assert Levels(first=0, local={"file": file}).local.tolist() == [[0, 1], [0.5, 0]]


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        (pd.Series([5.0, 10.0]).to_csv(index=False), (0, 5, 10), "was read as [0; 5.0; 10.0]"),
        ("2,5", (2, 5), '"2,5" was read as two numbers; for one, write 2.5'),
        ("0,5\n1\n1,5", (0.5, 1, 1.5), '"0,5" is 0.5'),
        ("t\nabout 5\n10", (10,), 'line 2, "about 5", was read as a title'),
        ("t\n1\t0.5\n2\t7", (0.5, 7), "read as the rows' labels"),
        ("1,05", (1.05,), '"1,05" is 1.05'),
    ],
)
def test_a_second_reading_is_remarked_on(file, text, expected, said):
    file.write_text(text)
    measure = times(file)
    (remark,) = measure.repairs
    assert measure.at == expected
    assert remark.startswith('file "saved.data": ')
    assert said in remark


@pytest.mark.parametrize("text", ["t\n0\n5", "2, 5", "2,5,7", "2.5,5", "0.0\n5.0"])
def test_a_single_reading_is_not(file, text):
    file.write_text(text)
    assert not times(file).repairs


def test_tenths_with_decimal_commas_are_no_header(file):
    file.write_text("0,1\n0,5")
    with pytest.raises(ScenarioError, match=r"for one, write 0\.1"):
        times(file)


def test_a_remark_explains_a_fault_that_follows_from_it(file):
    pd.Series([0.5, 0.5]).to_csv(file, index=False)
    with pytest.raises(ScenarioError, match=r"(?s)alpha: has 3 entries.*header=False"):
        PH(alpha={"file": file}, T=SQUARE)


def test_remarks_reach_every_scenario_of_a_sweep(tmp_path):
    (tmp_path / "rates.csv").write_text("2,5")
    (tmp_path / "sweep.toml").write_text(
        'sweep = { mu = { file = "rates.csv" } }\n'
        'measure = { name = "wait", kind = "waiting_time", x = "1,5" }\n'
        '[model]\nkind = "queue"\narrival = { kind = "poisson", rate = 1 }\n'
        'service = { kind = "exponential", rate = "mu" }'
    )
    assert [len(scenario.repairs) for scenario in load_all(tmp_path / "sweep.toml")] == [2, 2]
