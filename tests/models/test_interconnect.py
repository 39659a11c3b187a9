import pickle

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import truth
from hypothesis import given, settings
from hypothesis import strategies as st

import control_krylov as ck
from control_krylov.solvers.pencil import Pencil

POINTS = np.array([0.3 + 2j, 40j, 1.5])


def small(rng, states, outputs, inputs, dt=0):
    shapes = [(states, states), (states, inputs), (outputs, states), (outputs, inputs)]
    A, B, C, D = (rng.standard_normal(shape) for shape in shapes)
    return ct.ss(A - 5 * np.eye(states), B, C, D, dt)


def plant(rng, points, outputs, inputs, dt=0):
    base = ck.gallery.convection_diffusion(points, inputs=inputs, outputs=outputs, rng=rng)
    E = sp.diags_array(rng.uniform(1, 2, base.nstates))
    return ck.sparse_ss(base.A, base.B, base.C, rng.standard_normal(base.shape), E=E, dt=dt)


def close(sys, expected):
    assert isinstance(sys, ck.SparseStateSpace)
    assert truth.peak(truth.evaluate(sys, POINTS) - expected) < 1e-9 * truth.peak(expected)


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([3, 21]), *[st.integers(1, 3)] * 2, st.integers(0, 3))
def test_every_connection_has_the_response_of_the_matrix_formula(seed, points, p, m, states):
    rng = np.random.default_rng(seed)
    sys, K, other = plant(rng, points, p, m), small(rng, states, m, p), small(rng, 2, p, m)
    G, C, H = (truth.evaluate(x, POINTS) for x in (sys, K, other))
    close(ct.feedback(sys, K), np.linalg.solve(np.eye(p) + G @ C, G))
    close(sys.feedback(K, sign=1), np.linalg.solve(np.eye(p) - G @ C, G))
    close(ck.feedback(K, sys), np.linalg.solve(np.eye(m) + C @ G, C))
    close(ck.feedback(1, sys * K), np.linalg.inv(np.eye(p) + G @ C))
    close(K * sys, C @ G)
    close(ct.series(K, sys), G @ C)
    close(ct.parallel(other, sys), G + H)
    close(sys - other, G - H)
    close(other - sys, H - G)


def test_numbers_matrices_and_siso_systems_broadcast_as_in_python_control():
    rng = np.random.default_rng(0)
    dense = small(rng, 4, 2, 2)
    sys = ck.sparse_ss(dense.A, dense.B, dense.C, dense.D)
    lag, gain = ct.tf(2, [1, 3]), rng.standard_normal((2, 2))
    for build in [
        lambda g: -g,
        lambda g: 2 * g + 1,
        lambda g: np.float64(2) * g / 4,
        lambda g: 3 - g * 2,
        lambda g: gain * g * gain.T + gain,
        lambda g: ct.ss(lag) * g * lag - lag,
        lambda g: g[0, 0] * dense + g[1, 1],
        lambda g: ct.feedback(g, gain),
        lambda g: ct.append(g, ct.ss(lag)),
    ]:
        close(build(sys), truth.evaluate(build(dense), POINTS))
    close(lag * sys, truth.evaluate(ct.ss(lag) * dense, POINTS))


@pytest.mark.parametrize("unit", [1, 1e8, 1e-8])
def test_a_loop_with_dense_ports_factors_as_cheaply_as_the_plant(unit):
    base = ck.gallery.convection_diffusion(60, inputs=3)
    sys = ck.sparse_ss(base.A, base.B * unit, base.C)
    K = small(np.random.default_rng(0), 30, 3, 3) * (1 / unit)

    def fill(model):
        return Pencil(model.A, model.E).solver(10j * model.E - model.A).nnz

    loop = ct.feedback(sys, K)
    assert loop.nstates == sys.nstates + 30 + 6
    assert fill(loop) < 1.1 * fill(sys) + 2 * 6 * sys.nstates
    G, C = truth.evaluate(sys, POINTS), truth.evaluate(K, POINTS)
    expected = np.linalg.solve(np.eye(3) + G @ C, G)
    assert truth.peak(np.moveaxis(loop(POINTS), 2, 0) - expected) < 1e-9 * truth.peak(expected)


def test_narrow_ports_add_no_variables():
    loop = ct.feedback(ck.gallery.mass_spring_chain(500), ct.tf(1, [1, 1]))
    assert loop.nstates == 1001
    assert loop.E.diagonal().all()


def test_names_and_time_base_are_kept():
    sys = ck.sparse_ss([[0.5]], 1, 1, dt=0.1, inputs="heat", outputs="temperature")
    for result in (ct.feedback(sys, 2), -sys, sys * 2, 1 - sys, pickle.loads(pickle.dumps(-sys))):
        assert (result.input_labels, result.output_labels) == (["heat"], ["temperature"])
        assert result.dt == 0.1
    assert ct.feedback(sys, 2, name="loop").name == "loop"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda g: ct.feedback(g, np.ones((3, 2))), "sys2 must have 3 inputs and 2 outputs"),
        (lambda g: g * g, "2 inputs.*3 outputs"),
        (lambda g: g + np.ones((2, 2)), r"\(3, 2\) and \(2, 2\)"),
        (lambda g: g * ct.tf(1, [1, 0], 0.1), "time bases"),
        (lambda g: ck.feedback(g[0, 0] + 1, 1, sign=1), "not well posed"),
        (lambda g: ck.feedback(g[0, 0], 1, sign="-"), "sign"),
        (lambda g: g * 1j, "complex"),
        (lambda g: g * np.nan, "NaN"),
    ],
)
def test_bad_connections_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build(ck.gallery.convection_diffusion(3, inputs=2, outputs=3))


@pytest.mark.parametrize(
    "method", ["poles", "step_response", "impulse_response", "bode_plot", "frequency_response"]
)
def test_dense_methods_name_the_function_to_call(method):
    with pytest.raises(TypeError, match=f"control_krylov.{method}"):
        getattr(ck.gallery.penzl(), method)()


def test_python_control_does_not_fall_back_on_a_blind_grid():
    with pytest.raises(TypeError, match=r"control_krylov\.frequency_response"):
        ct.frequency_response(ck.gallery.penzl())
    with pytest.raises(TypeError, match=r"control_krylov\.step_response"):
        ct.step_response(ck.gallery.penzl())


@pytest.mark.parametrize("connect", [ct.feedback, ct.series, lambda g, k: g - k])
def test_a_connection_can_be_reduced(connect):
    sys = connect(ck.gallery.convection_diffusion(21, inputs=1), ct.tf(30, [1, 10]))
    rom = ck.reduce(sys, rtol=1e-4)
    assert rom.nstates < 12
    assert truth.relative_error(sys, rom, truth.frequencies(sys, rom, count=40)) < 1e-4
