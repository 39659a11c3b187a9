import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import truth
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from control_krylov.models.convert import as_model, period

POINTS = np.array([0.3 + 0.7j, 2j, -0.1 + 5j])


def test_a_statespace_keeps_its_names_and_time_base():
    sys = ct.ss(0.5, [[1, 2]], 3, [[4, 5]], 0.1, name="lag", inputs=["a", "b"], outputs="y")
    model = as_model(sys)
    assert (model.name, model.dt, model.input_labels, model.output_labels) == (
        "lag",
        0.1,
        ["a", "b"],
        ["y"],
    )
    assert_allclose(model(POINTS), sys(POINTS))
    assert as_model(model) is model


def test_tuples():
    A = sp.diags_array([-1.0, -2.0])
    assert as_model((A, [1, 1], [1, 1])).dcgain() == pytest.approx(1.5)
    assert as_model((A, [1, 1], [1, 1], 2)).dcgain() == pytest.approx(3.5)


@pytest.mark.parametrize(
    "sys", [ct.ss([], [], [], [[1.0, 2.0]]), ct.tf([[[1], [2]]], [[[1], [1]]])]
)
def test_static_gains(sys):
    model = as_model(sys)
    assert model.nstates == 0 and model.D.tolist() == [[1, 2]]


@given(st.integers(0, 999), st.integers(1, 2), st.integers(1, 3), st.sampled_from([0, 0.1, True]))
def test_transfer_functions_proper_or_not(seed, p, m, dt):
    rng = np.random.default_rng(seed)
    num, den = (
        [[rng.normal(size=rng.integers(1, 5)) for _ in range(m)] for _ in range(p)] for _ in "nd"
    )
    model = as_model(ct.tf(num, den, dt))
    expected = [
        [np.polyval(n, POINTS) / np.polyval(d, POINTS) for n, d in zip(*row, strict=True)]
        for row in zip(num, den, strict=True)
    ]
    assert_allclose(truth.evaluate(model, POINTS), np.moveaxis(expected, 2, 0), rtol=1e-6)
    assert model.dt == dt and period(model) == float(dt)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_small_coefficients_are_kept(scale):
    sys = ct.tf(scale * np.array([1e-10, 2, 1]), [1, 3, 2])
    assert_allclose(as_model(sys)([1j, 1e12j]), sys([1j, 1e12j]), rtol=1e-9)


@pytest.mark.parametrize(
    ("sys", "message"),
    [
        ("plant.mat", "load_model"),
        (np.eye(2), "not ndarray"),
        (ct.frd([1, 2], [1, 2]), "not FrequencyResponseData"),
        ((1, 1), "2 items"),
        ((1, 1, 1, 0, 1), "sparse_ss"),
        (ct.tf([np.nan], [1, 1]), "finite"),
    ],
)
def test_bad_input_is_named(sys, message):
    with pytest.raises((ValueError, TypeError), match=f"^plant .*{message}"):
        as_model(sys, "plant")
