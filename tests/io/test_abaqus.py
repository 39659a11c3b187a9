import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sample_files import GENERAL, SYMMETRIC, abaqus_coordinates, abaqus_labelled

import control_krylov as ck

LABELS = [(-1, 2), (7, 1), (7, 2), (20, 6)]


def test_rows_are_sorted_by_node_and_dof(read):
    order = [2, 0, 3, 1]
    text = abaqus_labelled(SYMMETRIC[np.ix_(order, order)], [LABELS[i] for i in order])
    text = "** a comment\n*MATRIX INPUT, NAME=K\n" + text
    assert_array_equal(read(text), SYMMETRIC)
    assert_array_equal(read(text, "dofs"), LABELS)


def test_unsymmetric_matrices_are_not_mirrored(read):
    text = "1,1, 1,1, 1.0\n1,1, 1,2, 2.0\n1,2, 1,1, 3.0\n1,2, 1,2, 4.0\n"
    assert_array_equal(read(text), [[1, 2], [3, 4]])
    assert_array_equal(read(abaqus_coordinates(GENERAL)), GENERAL)


def test_one_triangle_with_no_labels_needs_a_word_from_the_user(read):
    text = abaqus_coordinates(SYMMETRIC, lower=True)
    with pytest.raises(ValueError, match="symmetric=True"):
        read(text)
    assert_array_equal(read(text, symmetric=True), SYMMETRIC)
    assert_array_equal(read(text, symmetric=False), np.tril(SYMMETRIC))
    with pytest.raises(ValueError, match="no node labels"):
        read(text, "dofs", symmetric=True)


def test_three_columns_may_be_entries_or_a_table(read):
    assert_array_equal(read("1 2 3\n4 5 6\n7 8 9\n"), np.arange(1, 10).reshape(3, 3))
    assert_array_equal(read("1 1 2.5\n2 2 4\n"), [[2.5, 0], [0, 4]])
    doubtful = "1 1 5\n2 2 6\n3 3 7\n"
    with pytest.raises(ValueError, match="format='abaqus' or format='text'"):
        read(doubtful)
    assert_array_equal(read(doubtful, format="abaqus"), np.diag([5, 6, 7]))
    assert_array_equal(read(doubtful, format="text"), [[1, 1, 5], [2, 2, 6], [3, 3, 7]])


def test_entries_that_went_through_a_spreadsheet(read):
    text = abaqus_labelled(SYMMETRIC, LABELS)
    assert_array_equal(read("Stiffness, step 1\n" + re.sub(r"([^,\s]+)", r'"\1"', text)), SYMMETRIC)
    with pytest.raises(ValueError, match="format='abaqus'"):
        read(text.replace(",", ".0,"))
    assert_array_equal(read(text.replace(",", ".0,"), format="abaqus"), SYMMETRIC)
    with pytest.raises(ValueError, match=r"line 1: .*NaN"):
        read(text.replace("-1", "NaN", 1))
    with pytest.raises(ValueError, match="line 1: '#N/A'"):
        read(text.replace("-1", "#N/A", 1))


@pytest.mark.parametrize("write", [abaqus_coordinates, lambda m: abaqus_labelled(m, LABELS)])
@pytest.mark.parametrize("masses", [[1.0, 0, 2, 3], [1.0, 2, 0, 0]])
def test_dofs_with_no_mass_keep_their_place(tmp_path, write, masses):
    (tmp_path / "job_STIF2.mtx").write_text(write(SYMMETRIC))
    (tmp_path / "job_MASS2.mtx").write_text(write(np.diag(masses)))
    (tmp_path / "job_DMPV2.mtx").write_text(write(np.diag([0, 5.0, 0, 0])))
    model = ck.load_model(tmp_path / "job", B=np.ones(4), C="B.T")
    assert_array_equal(model.E.toarray()[4:, 4:], np.diag(masses))
    assert_array_equal(-model.A.toarray()[4:], np.hstack([SYMMETRIC, np.diag([0, 5, 0, 0])]))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0 1 1.0", "line 11: the index 0"),
        ("1 1", "line 11: expected 3"),
        ("999999999 1 1", "max_bytes"),
    ],
)
def test_faults(read, line, message):
    with pytest.raises(ValueError, match=message):
        read(abaqus_coordinates(SYMMETRIC) + line + "\n")
