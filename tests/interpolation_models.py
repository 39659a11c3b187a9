"""Seeded random models for the tests of the interpolating reducers, and their dense moments."""

import numpy as np
import scipy.linalg as la
import truth

import control_krylov as ck

REDUCERS = [ck.rational_lanczos_reduce, ck.rational_arnoldi_reduce, ck.tangential_arnoldi_reduce]
KINDS = [
    "diffusion",
    "resonant",
    "structure",
    "discrete",
    "unstable",
    "integrator",
    "index 1",
    "index 2",
    "scaled",
]


def dissipative(n=30, inputs=2, outputs=2, *, mass=False, seed=0):
    """A dense, unsymmetric, well-conditioned model, on which identities hold to rounding."""
    rng = np.random.default_rng(seed)
    skew, root = rng.standard_normal((2, n, n))
    A = -np.diag(np.geomspace(0.3, 30, n)) + (skew - skew.T) / 2
    E = np.eye(n) + root @ root.T / n if mass else None
    B, C = rng.standard_normal((n, inputs)), rng.standard_normal((outputs, n))
    return ck.sparse_ss(A, B, C, rng.standard_normal((outputs, inputs)), E=E)


def moments(sys, shift, count):
    """The first moments of G − D at a shift, or the Markov parameters at infinity."""
    A, E = truth.dense(sys.A), truth.dense(getattr(sys, "E", np.eye(sys.nstates)))
    solved, step = (E, A) if np.isinf(shift) else (shift * E - A, E)
    X, found = la.solve(solved, sys.B), []
    for _ in range(count):
        found.append(sys.C @ X)
        X = la.solve(solved, step @ X)
    return found


def modal_response(sys, omega):
    """The frequency response of a small continuous model with E = I, from its eigenvectors."""
    poles, modes = la.eig(truth.dense(sys.A))
    weighted = (sys.C @ modes) / (1j * omega[:, None] - poles)[:, None, :]
    return weighted @ la.solve(modes, sys.B) + sys.D


def same(first, second, rtol=1e-9):
    return la.norm(first - second) <= rtol * la.norm(second)


def random_model(kind, seed, n=40):
    """A model of one of the KINDS, with one to three inputs and outputs."""
    rng = np.random.default_rng(seed)
    m, p = rng.integers(1, 4, 2)
    if kind == "structure":
        springs = np.eye(n // 2) - np.eye(n // 2, k=-1)
        K = springs.T @ np.diag(10 ** rng.uniform(1, 3, n // 2)) @ springs
        M = np.diag(rng.uniform(0.5, 2, n // 2))
        ports = rng.standard_normal((n // 2, m)), rng.standard_normal((p, n // 2))
        return ck.second_order_ss(M, (0.01, 10 ** rng.uniform(-4, -3)), K, *ports)
    A, E = _modal(rng, n, resonances=0 if kind == "diffusion" else n // (2 + (kind != "resonant")))
    if kind in ("unstable", "integrator"):
        A[-1, -1] = rng.uniform(0.1, 3) * (kind == "unstable")
    B, C = rng.standard_normal((n, m)), rng.standard_normal((p, n))
    if kind != "integrator":
        T = np.eye(n) + 0.5 * rng.standard_normal((n, n)) / np.sqrt(n)
        A = la.solve(T, A @ T)
    if kind == "discrete":
        return ck.sparse_ss(la.expm(0.02 * A), B, C, dt=0.02)
    if kind == "scaled":
        units = 10 ** rng.uniform(-4, 4, n)
        A, B, C = A * units / units[:, None], B / units[:, None], C * units
    if kind.startswith("index"):
        return _constrained(rng, A, B, C, index=int(kind[-1]))
    return ck.sparse_ss(A, B, C, E=E)


def _modal(rng, n, resonances):
    omega, damping = 10 ** rng.uniform(0, 2, resonances), 10 ** rng.uniform(-3, -1, resonances)
    pairs = [w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(omega, damping, strict=True)]
    return la.block_diag(*pairs, np.diag(-(10 ** rng.uniform(-1, 3, n - 2 * resonances)))), None


def _constrained(rng, A, B, C, index):
    """Add three algebraic states: with a feedthrough for index 1, as multipliers for index 2."""
    n, link = len(A), rng.standard_normal((len(A), 3))
    E, below, beside = la.block_diag(np.eye(n), np.zeros((3, 3))), B[:3], C[:, :3]
    if index == 1:
        A = np.block([[A, np.zeros((n, 3))], [link.T, -np.eye(3)]])
        return ck.sparse_ss(A, np.vstack([B, below]), np.hstack([C, beside]), E=E)
    A = np.block(
        [[(A - A.T) / 2 - np.diag(abs(A.diagonal()) + 0.1), link], [link.T, 0 * np.eye(3)]]
    )
    return ck.sparse_ss(A, np.vstack([B, 0 * below]), np.hstack([C, 0 * beside]), E=E)
