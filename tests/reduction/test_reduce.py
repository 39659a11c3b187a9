"""`reduce` on small inputs with known answers, and the promises that it makes."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import truth

import control_krylov as ck

METHODS = ["truncate", "matchdc", "hinf", "h2"]


def diagonal(*poles, **options):
    return ck.sparse_ss(np.diag(poles), np.ones(len(poles)), np.ones(len(poles)), **options)


@pytest.fixture(scope="module")
def heat():
    return ck.gallery.convection_diffusion(22, inputs=3, outputs=2)


@pytest.fixture(scope="module")
def chain():
    return ck.gallery.mass_spring_chain(220, inputs=2, damping=(0.02, 0.01))


def test_constant_at_infinity_goes_into_the_feedthrough():
    rom = ck.reduce(diagonal(-1, -2, -3, E=np.diag([1, 1, 0])))
    assert rom.nstates == 2
    assert rom.D[0, 0] == pytest.approx(1 / 3, rel=1e-12)
    assert rom.dcgain() == pytest.approx(11 / 6, rel=1e-12)


def test_discrete_time_is_kept():
    rom, info = ck.reduce(diagonal(-0.5, -0.2, -0.1, dt=0.1), 3, return_info=True)
    assert (rom.dt, info.stable) == (0.1, True)
    assert rom.dcgain() == pytest.approx(2.4091, abs=1e-4)
    assert not ck.reduce(diagonal(-1.5, -0.2, dt=True), return_info=True)[1].stable


def test_unstable_poles_need_their_states():
    with pytest.raises(ValueError, match=r"2 unstable poles.*order >= 2"):
        ck.reduce(diagonal(1, 2, -1, -2), 1)
    rom, info = ck.reduce(diagonal(1, 2, -1, -2), 3, return_info=True)
    np.testing.assert_allclose(np.sort(rom.poles().real)[1:], [1, 2])
    np.testing.assert_allclose(np.sort(info.unstable_poles), [1, 2])
    assert np.isinf(info.hsv[:2]).all() and not info.stable


def test_double_integrator_keeps_both_poles():
    rom = ck.reduce(([[0, 1], [0, 0]], [0, 1], [1, 0]))
    np.testing.assert_array_equal(rom.poles(), [0, 0])
    assert rom(2j) == pytest.approx(-0.25)


@pytest.mark.parametrize("n", [2, 500])
def test_zero_response_gives_a_static_model(n):
    sys = ck.sparse_ss(sp.diags_array(-np.arange(1.0, n + 1)), np.eye(n)[0], np.eye(n)[1])
    rom, info = ck.reduce(sys, return_info=True)
    assert (rom.nstates, rom.D[0, 0], info.relative_error_estimate) == (0, 0, 0)
    assert info.V.shape == (n, 0)


@pytest.mark.parametrize("method", METHODS)
def test_static_gain_and_order_zero(method):
    assert ck.reduce(ct.tf(2, 1), method=method).D[0, 0] == 2
    assert ck.reduce(diagonal(-1, -2), 0, method=method).nstates == 0


@pytest.mark.parametrize("method", METHODS)
def test_order_above_the_minimal_one(method):
    sys = diagonal(-1, -1, -2, -2)
    rom = ck.reduce(sys, 10, method=method)
    assert rom.nstates == 2
    assert truth.relative_error(sys, rom) < 1e-12


def test_a_very_slow_pole_is_stable():
    rom, info = ck.reduce(diagonal(-1e-9), return_info=True)
    assert info.stable and rom.dcgain() == pytest.approx(1e9)


def test_repeated_and_zero_inputs_cost_no_accuracy(heat):
    B = np.column_stack([heat.B[:, 0], heat.B[:, 0], 0 * heat.B[:, 0]])
    padded, single = ck.sparse_ss(heat.A, B, heat.C), heat[:, 0]
    errors = [truth.relative_error(sys, ck.reduce(sys, 5)) for sys in (padded, single)]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_improper_model_needs_a_band():
    sys = ct.tf([1, 3, 3], [1, 1])
    with pytest.raises(ValueError, match=r"improper.*omega_limits"):
        ck.reduce(sys)
    rom = ck.reduce(sys, rtol=1e-4, omega_limits=(0.1, 100))
    s = 1j * np.geomspace(0.1, 100, 200)
    assert truth.is_stable(rom) and abs(rom(s) - sys(s)).max() < 1e-4 * abs(sys(s)).max()


@pytest.mark.parametrize(
    ("options", "error", "named"),
    [
        ({"order": 0.5}, TypeError, "order"),
        ({"order": -1}, ValueError, "order"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"atol": np.nan}, ValueError, "atol"),
        ({"method": "best"}, ValueError, "method"),
        ({"omega_limits": (2, 1)}, ValueError, "omega_limits"),
        ({"omega_limits": 3}, TypeError, "omega_limits"),
        ({"max_columns": 0}, ValueError, "max_columns"),
        ({"max_memory": 4}, ValueError, "max_memory"),
        ({"solver": "magic"}, ValueError, "solver"),
        ({"progress": "yes"}, TypeError, "progress"),
        ({"name": "a.b"}, ValueError, "name"),
    ],
)
def test_bad_arguments_are_named(options, error, named):
    with pytest.raises(error, match=named):
        ck.reduce(diagonal(-1, -2), **options)


@pytest.mark.parametrize("mixed", [False, True])
def test_singular_pencil_is_refused(mixed):
    P, Q = np.random.default_rng(0).standard_normal((2, 3, 3)) if mixed else (np.eye(3),) * 2
    A, E = P @ np.diag([-1, -2, 0]) @ Q, P @ np.diag([1, 1, 0]) @ Q
    with pytest.raises(ValueError, match="sys has a singular pencil"):
        ck.reduce(ck.sparse_ss(A, np.ones(3), np.ones(3), E=E))


def test_result_is_plain_and_keeps_names_and_feedthrough(heat):
    D = np.arange(6.0).reshape(2, 3)
    sys = ck.sparse_ss(heat.A, heat.B, heat.C, D, inputs=["a", "b", "c"], outputs=["y", "z"])
    before = [truth.dense(matrix).copy() for matrix in (sys.A, sys.B, sys.C, sys.D, sys.E)]
    rom, again = ck.reduce(sys, 6, name="small"), ck.reduce(sys, 6)
    assert type(rom) is ct.StateSpace and rom.name == "small"
    assert (rom.input_labels, rom.output_labels) == (["a", "b", "c"], ["y", "z"])
    np.testing.assert_array_equal(rom.D, D)
    np.testing.assert_array_equal(rom.A, again.A)
    for old, new in zip(before, (sys.A, sys.B, sys.C, sys.D, sys.E), strict=True):
        np.testing.assert_array_equal(old, truth.dense(new))


@pytest.mark.parametrize(("model", "order"), [("heat", 8), ("chain", 12)])
def test_error_is_that_of_slycots_truncation(model, order, request):
    sys = request.getfixturevalue(model)
    A, B = (la.solve(sys.E.toarray(), matrix) for matrix in (sys.A.toarray(), sys.B))
    exact = ct.balred(ct.ss(A, B, sys.C, sys.D), order)
    rom, info = ck.reduce(sys, order, return_info=True)
    omega = truth.frequencies(sys, ck.reduce(sys, 30), count=80)
    error = truth.relative_error(sys, rom, omega)
    assert error == pytest.approx(truth.relative_error(sys, exact, omega), rel=0.03)
    assert 0.99 * error <= info.relative_error_estimate <= 1.15 * error
    assert info.factorizations < 20


@pytest.mark.parametrize("model", ["heat", "chain"])
def test_units_do_not_matter(model, request):
    sys = request.getfixturevalue(model)
    _, plain = ck.reduce(sys, rtol=1e-3, return_info=True)
    for b, c, t in [(1e8, 1e-8, 1e8), (1e-8, 1e-8, 1e-8)]:
        scaled = ck.sparse_ss(t * sys.A, b * sys.B, c * sys.C, E=sys.E)
        _, info = ck.reduce(scaled, rtol=1e-3, return_info=True)
        assert info.order == plain.order
        assert info.relative_error_estimate == pytest.approx(
            plain.relative_error_estimate, rel=1e-3
        )


def test_tolerance_gives_the_smallest_order_and_others_come_free(heat):
    rom, info = ck.reduce(heat, rtol=1e-4, return_info=True)
    assert truth.relative_error(heat, rom) <= 1e-4
    assert truth.relative_error(heat, info.truncate(rom.nstates - 1)) > 0.95e-4
    np.testing.assert_array_equal(info.truncate(rom.nstates).A, rom.A)
    assert ck.reduce(heat, atol=1e-4 * ck.linfnorm(heat)[0]).nstates == rom.nstates


@pytest.mark.parametrize("model", ["heat", "chain"])
def test_bases_project_the_full_model_on_the_result(model, request):
    sys = request.getfixturevalue(model)
    rom, info = ck.reduce(sys, 6, return_info=True)
    V, W = info.V, info.W
    for ours, projected in [
        (np.eye(6), W.T @ (sys.E @ V)),
        (rom.A, W.T @ (sys.A @ V)),
        (rom.B, W.T @ sys.B),
        (rom.C, sys.C @ V),
    ]:
        np.testing.assert_allclose(projected, ours, atol=2e-3 * abs(ours).max())


@pytest.mark.parametrize("options", [{"method": "hinf"}, {"omega_limits": (1, 100)}])
def test_fitted_bases_recover_the_state(options):
    sys = ck.gallery.convection_diffusion(22, inputs=1)
    rom, info = ck.reduce(sys, 4, return_info=True, **options)
    state = la.solve(10j * np.eye(sys.nstates) - sys.A.toarray(), sys.B)
    reduced = la.solve(10j * np.eye(rom.nstates) - rom.A, rom.B)
    assert la.norm(info.V @ reduced - state) < 0.05 * la.norm(state)


@pytest.mark.parametrize("band", [None, (0.1, 10)])
def test_matchdc_matches_the_full_model(chain, band):
    rom = ck.reduce(chain, 6, method="matchdc", omega_limits=band)
    np.testing.assert_allclose(rom.dcgain(), truth.response(chain, [0])[0].real, rtol=1e-9)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_hinf_and_h2_beat_truncation_in_their_own_norms(dt):
    chain = ck.gallery.mass_spring_chain(15, inputs=2, damping=(0.3, 0.02))
    A, B = (la.solve(chain.E.toarray(), matrix) for matrix in (chain.A.toarray(), chain.B))
    sys = ct.ss(A, B, chain.C, 0)
    sys = sys.sample(dt) if dt else sys
    plain, (hinf, info) = ck.reduce(sys, 5), ck.reduce(sys, 5, method="hinf", return_info=True)
    peak = ct.linfnorm(sys - hinf)[0]
    assert info.hsv[5] <= peak <= min(1.4 * info.hsv[5], ct.linfnorm(sys - plain)[0])
    assert info.error_estimate == pytest.approx(peak, rel=1e-3)
    assert ct.norm(sys - ck.reduce(sys, 5, method="h2"), 2) < 0.999 * ct.norm(sys - plain, 2)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_meets_a_tolerance_in_a_band(chain, method):
    rom = ck.reduce(chain, rtol=1e-3, omega_limits=(3, 12), method=method)
    assert truth.is_stable(rom)
    assert truth.relative_error(chain, rom, np.linspace(3, 12, 120)) <= 1e-3


def test_band_spends_the_order_there():
    sys = ck.gallery.mass_spring_chain(220, damping=(0.02, 1e-3))
    omega = np.linspace(40, 50, 120)  # three modes, which a dozen slower ones outweigh
    banded, plain = ck.reduce(sys, 10, omega_limits=(40, 50)), ck.reduce(sys, 10)
    assert truth.relative_error(sys, banded, omega) < truth.relative_error(sys, plain, omega) / 10


def test_undamped_structure_within_a_band():
    sys = ck.gallery.mass_spring_chain(300, damping=(0, 0))
    rom, info = ck.reduce(sys, omega_limits=(0.1, 10), return_info=True)
    assert truth.relative_error(sys, rom, [0.1, 1, 3, 6, 10]) < 1e-3
    modes = np.sort(info.unstable_poles.imag[info.unstable_poles.imag > 0])[:3]
    np.testing.assert_allclose(modes, 600 * np.sin(np.array([1, 3, 5]) * np.pi / 1202), rtol=1e-9)


def test_too_low_an_order_warns_at_the_callers_line(heat):
    with pytest.warns(ck.ReductionWarning, match="not met.*raise order") as caught:
        rom, info = ck.reduce(heat, 2, rtol=1e-6, return_info=True)
    assert (rom.nstates, info.converged, caught[0].filename) == (2, False, __file__)


@pytest.mark.parametrize("budget", [{"max_columns": 60}, {"max_memory": 60 * 8 * 800}])
def test_spent_budget_warns_and_gives_the_error_reached(budget):
    sys = ck.gallery.rlc_ladder(400)
    with pytest.warns(ck.ReductionWarning, match="budget of 60 columns"):
        rom, info = ck.reduce(sys, rtol=1e-6, return_info=True, **budget)
    assert info.stop_reason == "budget spent" and truth.is_stable(rom)
    omega = truth.frequencies(sys, rom)
    found = truth.peak(truth.response(sys, omega) - truth.response(rom, omega))
    assert found <= info.error_estimate <= 10 * found


def test_wrong_sign_is_pointed_out(heat):
    with pytest.warns(ck.ReductionWarning, match="signs of A and E"):
        ck.reduce((-heat.A, heat.B, heat.C), max_columns=100)


def test_unreachable_tolerance_warns(heat):
    with pytest.warns(ck.ReductionWarning, match="Rounding error"):
        rom = ck.reduce(heat, rtol=1e-17)
    assert truth.relative_error(heat, rom) < 1e-10


def test_progress_shows_only_when_asked(heat, capsys):
    ck.reduce(heat, 4)
    assert capsys.readouterr().err == ""
    ck.reduce(heat, 4, progress=True)
    assert "shift" in capsys.readouterr().err


def test_hankel_singular_values(heat):
    small = ck.hankel_singular_values(diagonal(*range(-1, -21, -1)))
    assert small.dtype == float and len(small) == 20
    assert (small >= 0).all() and (np.diff(small) <= 0).all()
    A = heat.A.toarray()
    P = la.solve_continuous_lyapunov(A, -heat.B @ heat.B.T)
    Q = la.solve_continuous_lyapunov(A.T, -heat.C.T @ heat.C)
    exact = np.sqrt(np.sort(abs(la.eigvals(P @ Q)))[::-1][:10])
    np.testing.assert_allclose(ck.hankel_singular_values(heat)[:10], exact, atol=3e-7 * exact[0])
