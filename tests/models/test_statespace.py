import copy
import pickle
import tracemalloc

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import truth
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import control_krylov as ck

RNG = np.random.default_rng(0)
A, E = RNG.normal(size=(2, 4, 4))
B, C, D = RNG.normal(size=(4, 3)), RNG.normal(size=(2, 4)), RNG.normal(size=(2, 3))
NAMES = {"inputs": ["f", "g", "h"], "outputs": ["x", "y"]}
MODEL = ck.sparse_ss(A, B, C, D, E=E, dt=0.1, name="plant", **NAMES)
STORAGES = [np.array, np.ndarray.tolist, sp.csr_matrix, sp.csc_array, sp.coo_array, sp.lil_array]
STORAGES += [sp.dok_array, sp.dia_array, sp.bsr_array]


@pytest.mark.parametrize("storage", STORAGES)
def test_any_storage_gives_the_same_model(storage):
    model = ck.sparse_ss(*map(storage, (A, B, C, D)), E=storage(E))
    assert isinstance(model, ct.LTI) and sp.issparse(model.A) and sp.issparse(model.E)
    assert_allclose(model(2j), C @ np.linalg.solve(2j * E - A, B) + D)


@given(
    st.integers(0, 99), st.integers(1, 3), st.integers(1, 3), st.sampled_from([None, True, False])
)
def test_evaluation_has_the_values_and_shapes_of_python_control(seed, m, p, squeeze):
    rng = np.random.default_rng(seed)
    matrices = [rng.normal(size=shape) for shape in [(5, 5), (5, m), (p, 5), (p, m)]]
    model, dense = ck.sparse_ss(*matrices), ct.ss(*matrices)
    for points in (1 + 2j, [0.5j], [0, 1j, -1j, 3]):
        assert_allclose(model(points, squeeze=squeeze), dense(points, squeeze=squeeze), strict=True)
    assert_allclose(model.dcgain(), dense.dcgain(), strict=True)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, bool, np.float32, complex, object])
def test_narrow_types_do_not_overflow(dtype):
    big = np.array([[200, 0], [100, 200]]).astype(dtype)
    model = ck.sparse_ss(big, big, big)
    assert {matrix.dtype for matrix in (model.A, model.B, model.C, model.D, model.E)} == {
        np.dtype(float)
    }
    assert_array_equal(-model.A @ model.B, -model.B @ model.B)


def test_duplicate_entries_are_summed_as_floats():
    twice = sp.coo_array((np.uint8([200, 200]), ([0, 0], [0, 0])))
    model = ck.sparse_ss(twice, twice, 1)
    assert model.A[0, 0] == model.B[0, 0] == 400


def test_inputs_are_copied_and_unchanged():
    messy, column = sp.csc_array(([1.0, 0.0, 2.0], [1, 0, 1], [0, 3, 3]), shape=(2, 2)), np.ones(2)
    model = ck.sparse_ss(messy, column, column)
    model.A.data[:] = model.B[:] = model.C[:] = 7
    assert messy.data.tolist() == [1, 0, 2] and messy.indices.tolist() == [1, 0, 1]
    assert column.tolist() == [1, 1]


@pytest.mark.parametrize("zero", [0, None, [], [[0]], sp.csc_array((2, 3))])
def test_a_zero_feedthrough_gets_its_shape(zero):
    assert_array_equal(ck.sparse_ss(A, B, C, zero).D, np.zeros((2, 3)), strict=True)


def test_vectors_and_scalars():
    assert ck.sparse_ss(A, B[:, 0], C[0]).shape == (1, 1)
    assert ck.sparse_ss(A, sp.coo_array(B[:, 0]), C, [1, 2]).D.shape == (2, 1)
    assert ck.sparse_ss(-2, [1, 2, 3], [1, 2]).shape == (2, 3)


def test_small_cases_with_known_gains():
    ones = np.ones(3)
    singular = ck.sparse_ss(np.diag([-1, -2, -3]), ones, ones, E=np.diag([1, 1, 0]))
    assert_allclose([singular.dcgain(), singular(1e12j)], [11 / 6, 1 / 3], rtol=1e-9)
    assert_allclose(
        ck.sparse_ss(np.diag([-0.5, -0.2, -0.1]), ones, ones, dt=0.1).dcgain(), 2.4091, 1e-4
    )
    assert ck.sparse_ss(np.diag([-1, -2]), [1, 0], [0, 1])(1j) == 0
    assert_array_equal(ck.sparse_ss(np.zeros((0, 0)), B[:0], C[:, :0], D)(1j), D)


def test_a_pole_gives_infinity():
    integrator = ck.sparse_ss(0, 1, 1)
    with pytest.warns(ck.ReductionWarning, match="pole"):
        values = integrator([0, 2])
    assert np.isinf(values[0]) and values[1] == 0.5 and np.isinf(integrator.dcgain())


def test_a_singular_pencil_is_named():
    with pytest.raises(ValueError, match="singular"):
        ck.reduce(ck.sparse_ss(np.diag([-1, 0]), [1, 1], [1, 1], E=np.diag([1, 0])))


@pytest.mark.parametrize("dt", [0, None, True, 0.1])
def test_time_base(dt):
    model, dense = ck.sparse_ss(A, B, C, dt=dt), ct.ss(A, B, C, 0, dt)
    assert repr(model.dt) == repr(dt) and model.isdtime(strict=True) == dense.isdtime(strict=True)
    ours, theirs = (ct.frequency_response(sys, [0.5, 2.0]).complex for sys in (model, dense))
    assert_allclose(ours, theirs)


@pytest.mark.parametrize(
    ("key", "rows", "columns"),
    [
        ((0, -1), [0], [2]),
        (("y", ["h", "f"]), [1], [2, 0]),
        ((slice(None), slice(1, None)), [0, 1], [1, 2]),
        ((np.array([1, 0]), np.int64(1)), [1, 0], [1]),
    ],
)
def test_slices(key, rows, columns):
    part = MODEL[key]
    assert_allclose(part(1j, squeeze=False), truth.evaluate(MODEL, [1j])[0][np.ix_(rows, columns)])
    assert part.dt == 0.1 and part.input_labels == [NAMES["inputs"][i] for i in columns]
    assert part.output_labels == [NAMES["outputs"][i] for i in rows]


@pytest.mark.parametrize(
    ("key", "error"),
    [(0, TypeError), ((2, 0), IndexError), (("z", 0), ValueError), ((0.5, 0), TypeError)],
)
def test_bad_slices(key, error):
    with pytest.raises(error):
        MODEL[key]


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), lambda m: m.copy("plant")]
)
def test_copies(clone):
    twin = clone(MODEL)
    assert repr(twin) == repr(MODEL) and twin.input_labels == NAMES["inputs"]
    assert_array_equal(twin(1j), MODEL(1j))


def test_a_large_model_stays_small():
    n = 200_000
    A, ones = -sp.eye_array(n, format="csc"), np.ones(n)
    tracemalloc.start()
    model = ck.sparse_ss(A, ones, ones)[0, 0]
    views = [str(model), repr(model), model._repr_html_() or ""]
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 60 * n and all(len(view) < 300 for view in views) and "200000 states" in views[0]


def out_of_range():
    matrix = sp.eye_array(4, format="csc")
    matrix.indices[0] = 9
    return matrix


@pytest.mark.parametrize(
    ("argument", "value", "cause"),
    [
        ("A", A * np.nan, "NaN"),
        ("E", sp.csc_array(E * np.inf), "infinite"),
        ("B", B * 1j, "complex"),
        ("C", sp.csr_array(C * 1j), "complex"),
        ("D", D * np.nan, "NaN"),
        ("A", A[:3], "square"),
        ("A", np.ones((4, 4, 4)), "matrix"),
        ("A", "plant.mat", "numbers"),
        ("A", None, "numbers"),
        ("A", [[1, 2], [3]], "rectangular"),
        ("A", out_of_range(), "valid sparse"),
        ("E", np.eye(3), r"\(4, 4\)"),
        ("B", B.T, "transpose"),
        ("C", C.T, "transpose"),
        ("B", B[:, :0], "empty"),
        ("D", D.T, r"\(2, 3\)"),
        ("D", 1, r"\(2, 3\)"),
        ("dt", -1, "negative"),
        ("dt", "0.1", "number"),
        ("name", "a.b", r"'\.'"),
        ("inputs", ["a", "a", "b"], "distinct"),
        ("inputs", 2, "3 inputs"),
        ("outputs", ["a.b", "c"], r"'\.'"),
        ("outputs", [1, 2], "strings"),
    ],
)
def test_bad_input_is_named(argument, value, cause):
    with pytest.raises((ValueError, TypeError), match=f"^{argument} .*{cause}"):
        ck.sparse_ss(**{"A": A, "B": B, "C": C, argument: value})
