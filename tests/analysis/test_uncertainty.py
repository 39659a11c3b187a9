"""Frangos and Jaimoukha (2008). The numbers are those of its theorems and equations."""

import numpy as np
import pytest
import scipy.linalg as la
import truth
from interpolation_models import REDUCERS, dissipative, random_model, same

import control_krylov as ck
from control_krylov.krylov.equations import equations
from control_krylov.krylov.petrov import Matrices

pytestmark = pytest.mark.filterwarnings("ignore:the reduced model is unstable")
S, ROUNDING = 0.2 + 1.3j, 1e-11


@pytest.fixture(params=[(1, 1, False), (2, 2, True), (2, 3, False)], ids=["siso", "E", "2 to 3"])
def sys(request):
    inputs, outputs, mass = request.param
    return dissipative(40, inputs, outputs, mass=mass)


@pytest.fixture(params=[[1, 1, 3j], [np.inf] * 3, [np.inf, 2]], ids=["finite", "standard", "both"])
def shifts(request):
    return request.param


def rounding(sys, info):
    """Q and Δ hold the inverse of WᵀEV up to three times, and lose digits accordingly."""
    return max(ROUNDING, 1e-15 * np.linalg.cond(la.orth(info.W).T @ sys.E @ la.orth(info.V)) ** 3)


def closed(Q, Delta, sys, s):
    p, m = sys.shape
    q, delta = Q(s, squeeze=False), Delta(s, squeeze=False)
    loop = np.eye(Delta.ninputs) - q[p:, m:] @ delta
    return q[:p, :m] + q[:p, m:] @ delta @ la.solve(loop, q[p:, :m])


def test_lemma_3_1(sys, shifts):
    rom, info = ck.rational_arnoldi_reduce(sys, shifts=shifts, return_info=True)
    full, V, W = Matrices(sys.A, sys.E, sys.B, sys.C), info.V, info.W
    for (A, E, B, _), own, other in [(full, V, W), (full.dual(), W, V)]:
        H, L, v, P, b, oblique = equations(Matrices(A, E, B, None), own, other)
        assert same(v.T @ v, np.eye(B.shape[1]), ROUNDING)
        assert la.norm(v.T @ E @ own) < ROUNDING
        assert same(E @ own @ H + v @ P, A @ own, ROUNDING)  # (12), (13)
        assert same(E @ own @ L + v @ b, B, ROUNDING)
        assert (la.norm(b) < ROUNDING) == (np.inf in shifts)
        Ar, Br = (la.solve(other.T @ E @ own, other.T @ X) for X in (A @ own, B))
        assert same(E @ own @ Ar + oblique @ P, A @ own, ROUNDING)  # (14), (15)
        assert same(E @ own @ Br + oblique @ b, B, ROUNDING)
    assert rom.nstates == len(H)


@pytest.mark.parametrize("reducer", REDUCERS[:2])
def test_equations_23_to_25(sys, shifts, reducer):
    rom, info = reducer(sys, shifts=shifts, return_info=True)
    Q, Delta = ck.uncertainty_model(sys, info)
    (p, m), n, V, W = sys.shape, sys.nstates, info.V, info.W
    assert Q.shape == (p + m, m + p)
    q, B, C = Q(S), Delta.B[:n], Delta.C[:, :n]
    F = truth.dense(S * sys.E - sys.A)
    projector = V @ la.solve(W.T @ F @ V, W.T)
    assert same(B @ q[p:, :m], sys.B - F @ projector @ sys.B, rounding(sys, info))
    assert same(q[:p, m:] @ C, sys.C - sys.C @ projector @ F, rounding(sys, info))
    assert same(
        q[:p, m:] @ C @ la.solve(F, B) @ q[p:, :m], sys(S) - rom(S), 100 * rounding(sys, info)
    )


@pytest.mark.parametrize("reducer", REDUCERS)
def test_theorem_4_1(sys, shifts, reducer):
    rom, info = reducer(sys, shifts=shifts, return_info=True)
    Q, Delta = ck.uncertainty_model(sys, info)
    assert Q.nstates == rom.nstates
    assert same(Q(S)[: sys.noutputs, : sys.ninputs], rom(S, squeeze=False), ROUNDING)
    assert same(closed(Q, Delta, sys, S), sys(S, squeeze=False), rounding(sys, info))


@pytest.mark.parametrize("kind", ["resonant", "structure", "discrete", "scaled", "index 2"])
@pytest.mark.parametrize("reducer", REDUCERS[:2])
def test_theorem_4_1_after_chosen_shifts_and_stabilization(kind, reducer):
    sys = random_model(kind, 2)
    Q, Delta = ck.uncertainty_model(sys, reducer(sys, 12, return_info=True)[1])
    assert Q.dt == Delta.dt == sys.dt
    assert same(closed(Q, Delta, sys, S), sys(S, squeeze=False), 1e-7)


def test_delta_stays_sparse():
    sys = ck.gallery.convection_diffusion(40, inputs=1)
    Q, Delta = ck.uncertainty_model(sys, ck.rational_arnoldi_reduce(sys, 6, return_info=True)[1])
    assert Delta.A.nnz <= sys.A.nnz + 4 * sys.nstates + 2
    assert same(closed(Q, Delta, sys, 50j), sys(50j, squeeze=False), ROUNDING)


def test_an_exact_reduction_has_no_uncertainty():
    sys = ck.sparse_ss(np.diag([-1, -2]), [1, 1], [1, 1])
    _, info = ck.rational_arnoldi_reduce(sys, 2, return_info=True)
    assert same(closed(*ck.uncertainty_model(sys, info), sys, S), sys(S, squeeze=False))
    assert [change.norm for change in ck.backward_error(sys, info)] == [0, 0, 0, 0]


@pytest.mark.parametrize("reducer", REDUCERS)
def test_theorem_4_2(sys, shifts, reducer):
    rom, info = reducer(sys, shifts=shifts, return_info=True)
    changes, n = ck.backward_error(sys, info), sys.nstates
    A, E = truth.dense(sys.A), truth.dense(sys.E)
    for name, change in changes._asdict().items():
        matrix = change.left @ change.right
        assert change.norm == pytest.approx(la.norm(matrix, 2))
        if name.startswith("right"):
            changed = ck.sparse_ss(A - matrix[:, :n], sys.B - matrix[:, n:], sys.C, sys.D, E=E)
            span, moved = E @ info.V, np.hstack([changed.A @ info.V, changed.B])
        else:
            changed = ck.sparse_ss(A - matrix[:n], sys.B, sys.C - matrix[n:], sys.D, E=E)
            span, moved = E.T @ info.W, np.hstack([changed.A.T @ info.W, changed.C.T])
        assert same(span @ la.lstsq(span, moved)[0], moved, ROUNDING)
        if name.endswith("oblique"):
            assert same(changed(S, squeeze=False), rom(S, squeeze=False), 1e-9)
    assert changes.right_orthogonal.norm <= changes.right_oblique.norm * (1 + 1e-12)
    assert changes.left_orthogonal.norm <= changes.left_oblique.norm * (1 + 1e-12)


def test_theorem_4_2_norms_and_bound():
    sys = dissipative(40, 1, 1)
    _, info = ck.rational_arnoldi_reduce(sys, shifts=[1, 3j], return_info=True)
    V, W, changes = info.V, info.W, ck.backward_error(sys, info)
    v = la.orth(sys.B - V @ (V.T @ sys.B))
    row, b, inverse = v.T @ sys.A @ V, v.T @ sys.B, la.inv(W.T @ V)
    assert changes.right_orthogonal.norm == pytest.approx(la.norm(np.hstack([row, b])))
    bound = np.hypot(1, la.norm(inverse @ W.T @ v)) * la.norm(np.hstack([row @ inverse, b]))
    assert changes.right_oblique.norm <= bound * (1 + 1e-12)


@pytest.mark.parametrize("analysis", [ck.uncertainty_model, ck.backward_error])
def test_a_report_that_does_not_fit_is_refused(analysis):
    sys = dissipative()
    rom, info = ck.rational_arnoldi_reduce(sys, shifts=[1], return_info=True)
    with pytest.raises(TypeError, match="return_info"):
        analysis(sys, rom)
    with pytest.raises(ValueError, match="rational_arnoldi_reduce"):
        analysis(sys, ck.reduce(sys, 4, return_info=True)[1])
    for other in (dissipative(seed=1), dissipative(20)):
        with pytest.raises(ValueError, match="sys that was reduced"):
            analysis(other, info)
