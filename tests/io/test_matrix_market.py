import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sample_files import GENERAL, SYMMETRIC

SKEW = np.tril(SYMMETRIC, -1) - np.tril(SYMMETRIC, -1).T
BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize("storage", [np.array, sp.coo_array])
@pytest.mark.parametrize(
    ("matrix", "symmetry"),
    [
        (GENERAL, "general"),
        (SYMMETRIC, "symmetric"),
        (SKEW, "skew-symmetric"),
        (np.array([[1, -2], [0, 7]]), "general"),
        (np.zeros((2, 3)), "general"),
    ],
)
def test_what_scipy_writes(read, storage, matrix, symmetry):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, storage(matrix), symmetry=symmetry)
    result = read(stream.getvalue())
    assert result.dtype == float
    assert_array_equal(result, matrix)


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("1.5D+03", 1500),
        ("1.5d3", 1500),
        ("+.5", 0.5),
        ("1.5-103", 1.5e-103),
        ("2.", 2),
        ("1,5", 1.5),
        ("１．５", 1.5),
        ("1.5 % note", 1.5),
        ("1e-999", 0),
        ("1.5Q+01", 15),
    ],
)
def test_spellings(read, word, value):
    assert read(f"{BANNER}1 1 1\n1 1 {word}\n") == value


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pattern symmetric\n2 2 2\n1 1\n2 1", [[1, 1], [1, 0]]),
        ("real general\n1 2 3\n1 1 1\n% between\n1 1 2\n1.0 2e0 5", [[3, 5]]),
        ("real symmetric\n2 2 1\n1 2 3", [[0, 3], [3, 0]]),
        ("real symmetric\n2 2 2\n1 2 3\n2 1 3", [[0, 3], [3, 0]]),
        ("integer\n1 1 1\n1 1 2.5", [[2.5]]),
        ("real general\n0 0 0", np.zeros((0, 0))),
    ],
)
def test_forms(read, text, expected):
    assert_array_equal(read(f"%%MatrixMarket matrix coordinate {text}\n"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("real general\n2 2 2\n1 1 1", "line 3: .*declares 2 entries, but there are 1"),
        ("real general\n2 2 1\n1 1 1\n\n2 2 1", "line 5: .*more entries than the 1"),
        ("real general\n2 2 0\n1 1 1", "line 3: .*more entries"),
        ("real general\n2 2 1\n3 1 1", "line 3: the index 3 is out of range"),
        ("real general\n2 2 1\n1 0 1", "line 3: the index 0"),
        ("real general\n2 2 1\n1 1.5 1", "line 3: the index 1.5"),
        ("real general\n2 2 1\n1 99999999999999999999 1", "line 3: the index"),
        ("real general\n2 2 1\n1 1.5", "line 3: expected 3 numbers"),
        ("real general\n2 2 1\n1 1 1 2", "line 3: expected 3 numbers"),
        ("real general\n2 2 1\n1 1 1,234", "line 3: the comma"),
        ("real general\n2 2 1\n1 1 5%", "line 3: '5%' is not"),
        ("pattern general\n2 2 1\n1 1.5", "line 3: the index 1.5"),
        ("real general\n2 2", "line 2: expected the numbers of rows, columns and entries"),
        ("real general\n% nothing", "cut short"),
        ("complex general\n1 1 1\n1 1 1 1", "line 1: .*complex"),
        ("real upper\n1 1 1\n1 1 1", "line 1: expected a banner"),
        ("real symmetric\n2 3 1\n1 1 1", "square"),
        ("real symmetric\n2 2 2\n1 2 3\n2 1 4", "both triangles"),
        ("real skew-symmetric\n2 2 1\n1 1 3", "diagonal"),
        ("real general\n9 9 900000000\n1 1 1", "declares 900000000 entries, but there are 1"),
        ("real general\n9 9 9000000000000\n1 1 1", "max_bytes"),
        ("real general\n2000000000 2000000000 1\n1 1 1", "max_bytes"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(ValueError, match=f"sample.dat.*{message}"):
        read(f"%%MatrixMarket matrix coordinate {text}\n")
