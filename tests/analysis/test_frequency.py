from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
import truth
from random_models import random_case

import control_krylov as ck


def values(response):
    return np.moveaxis(response.frdata, 2, 0)


@pytest.mark.parametrize("name", ["iss", "CDplayer", "heat-disc"])
def test_benchmarks_agree_with_python_control(name):
    sys = truth.benchmark(name)
    A, B = (np.linalg.solve(sys.E.toarray(), part) for part in (sys.A.toarray(), sys.B))
    dense = ct.ss(A, B, sys.C, 0, sys.dt)
    for omega in (np.geomspace(1e-2, 3 if sys.dt else 1e4, 40), None):
        ours = ck.frequency_response(sys, omega)
        theirs = ct.frequency_response(dense, ours.omega[::7])
        assert truth.peak(values(ours)[::7] - values(theirs)) < 1e-8 * truth.peak(values(theirs))


def test_given_frequencies_are_exact_even_where_the_gain_is_tiny():
    sys, omega = ck.gallery.convection_diffusion(22, inputs=2, outputs=3), np.logspace(-2, 12, 20)
    with ThreadPoolExecutor(2) as executor:
        response = ck.frequency_response(sys, omega[::-1], executor=executor)
    np.testing.assert_array_equal(response.omega, omega)
    np.testing.assert_allclose(values(response), truth.response(sys, omega), rtol=1e-10)


@pytest.mark.parametrize("kind", ["diffusion", "index2", "discrete", "integrator", "unstable"])
def test_default_grid_is_accurate_and_resolves_the_peak(kind):
    case = random_case(3, kind, large=kind in ("diffusion", "index2"))
    response = ck.frequency_response(case.sys)
    exact = case.response(response.omega)
    assert truth.peak(values(response) - exact) < 1e-5 * truth.peak(exact)
    assert truth.peak(exact) > 0.98 * truth.peak(
        case.response(case.frequencies(ct.ss(-1.0 if not case.sys.dt else 0.5, 1, 1, 0)), False)
    )


def test_the_far_tail_of_a_wide_band_comes_from_the_full_model():
    chain = ck.gallery.mass_spring_chain(250, damping=(0.1, 0.05))
    sys = ck.sparse_ss(chain.A, chain.B, np.eye(500)[0], E=chain.E)
    response = ck.frequency_response(sys, omega_limits=(0.1, 1e4))
    assert response.omega[[0, -1]] == pytest.approx([0.1, 1e4])
    exact = truth.response(sys, response.omega[::-5])[:, 0, 0]
    assert abs(exact).min() < 1e-20
    np.testing.assert_allclose(response.frdata[0, 0, ::-5], exact, rtol=0.02)


def test_arguments_and_results_are_those_of_python_control():
    dense = ct.ss(-1, 1, 1, 0, name="lag", inputs="heat", outputs="temperature")
    ours, theirs = (m.frequency_response([dense], [0.1, 10], omega_num=7) for m in (ck, ct))
    assert type(ours) is type(theirs)
    assert (ours[0].sysname, ours[0].input_labels) == ("lag", ["heat"])
    for mine, other in zip(ours[0], theirs[0], strict=True):
        np.testing.assert_allclose(mine, other)
    assert ck.frequency_response((-1, 1, 1), 0.0).complex == pytest.approx(1)
    assert ck.frequency_response(ct.tf(2, 1)).magnitude == pytest.approx(2)


def test_a_pole_on_the_grid_and_the_nyquist_frequency_give_warnings():
    with pytest.warns(ck.ReductionWarning, match="pole at 0"):
        assert np.isinf(ck.frequency_response((0, 1, 1), np.arange(3.0)).frdata[0, 0, 0])
    with pytest.warns(ck.ReductionWarning, match="Nyquist"):
        ck.frequency_response(ct.tf(1, [1, 0], 1), 4.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"omega": np.array([1, np.nan])}, "omega"),
        ({"omega": np.ones((2, 2))}, "omega"),
        ({"omega_limits": (0, 1)}, "omega_limits"),
        ({"omega_limits": (2, 1)}, "omega_limits"),
        ({"omega": 1, "omega_limits": (1, 2)}, "both"),
        ({"omega_num": 0}, "omega_num"),
        ({"solver": "lu"}, "solver"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ck.frequency_response((-1, 1, 1), **arguments)
