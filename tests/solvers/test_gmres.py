"""GMRES and its preconditioners, multigrid included."""

import numpy as np
import pytest
import scipy.sparse as sp
import truth
from scipy.sparse.linalg import gmres, spilu
from solver_cases import AMG, diffusion, needs, saddle_point, solve_both

import control_krylov as ck
from control_krylov.solvers.amg import Multigrid
from control_krylov.solvers.pencil import Pencil


@pytest.mark.parametrize("preconditioner", ["ilu", AMG, "diagonal", None, spilu])
@pytest.mark.parametrize("rtol", [1e-4, 1e-11])
def test_the_true_residual_meets_the_tolerance(preconditioner, rtol):
    A, E = diffusion(11, dim=3)
    pencil = Pencil(A, E, ck.GMRESSolver(rtol=rtol, preconditioner=preconditioner))
    b = np.random.default_rng(0).standard_normal(1331)
    for shift in (0, 100j, 1e6):
        matrix, (x, y) = shift * E - A, solve_both(pencil.factor(shift), b)
        for residual in (matrix @ x - b, matrix.T @ y - b):
            assert np.linalg.norm(residual) <= rtol * np.linalg.norm(b)


def test_small_rows_are_solved_as_well_as_large_ones():
    A, E = diffusion()
    rows, x = sp.diags_array(np.repeat([1.0, 1e-14], 72)), np.ones(144)
    solver = ck.GMRESSolver(preconditioner="diagonal")
    found = Pencil(rows @ A, rows @ E, solver).factor(1).solve(rows @ (E - A) @ x)
    np.testing.assert_allclose(found, x, rtol=1e-5)


def test_the_steps_are_those_of_scipys_gmres():
    matrix = sp.diags_array([-0.3, 0.6 + 0.1j, -0.15], offsets=[-1, 0, 1], shape=(200, 200)).tocsc()
    b, steps = np.ones(200, complex), []
    gmres(matrix, b, rtol=1e-9, restart=100, callback=steps.append, callback_type="pr_norm")
    solver = ck.GMRESSolver(rtol=1e-9, preconditioner=None, restart=100)
    solver(matrix).solve(b)
    assert len(steps) <= solver.iterations <= len(steps) + 1


@pytest.mark.parametrize("settings", [{"maxiter": 5}, {"restart": 2}])
def test_no_convergence_is_an_error_that_names_the_way_out(settings):
    sys = ck.gallery.mass_spring_chain(300)
    solver = ck.GMRESSolver(preconditioner="diagonal", **settings)
    with pytest.raises(ValueError, match=r"did not converge.*solver='auto'"):
        ck.reduce(sys, 10, solver=solver)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0])
def test_a_broken_preconditioner_gives_no_result(value):
    class Broken:
        def __init__(self, matrix):
            pass

        def solve(self, rhs, trans):
            return np.full_like(rhs, value)

    factor = Pencil(*diffusion(), ck.GMRESSolver(preconditioner=Broken)).factor(1)
    with pytest.raises(ValueError, match="did not converge"):
        factor.solve(np.ones(144))


def test_an_incomplete_factorization_that_fails_is_made_stronger():
    A, E = diffusion(30)
    solver, b = ck.GMRESSolver(maxiter=2), np.ones(900)
    x = Pencil(A, E, solver).factor(1).solve(b)
    assert solver.iterations > 2
    np.testing.assert_allclose((E - A) @ x, b, atol=1e-8)


def test_rounding_error_ends_the_iteration_without_a_failure():
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(20_000, 20_000)) / 3
    x = Pencil(A, sp.eye_array(20_000), "gmres").factor(0).solve(np.ones(20_000))
    k = np.arange(1, 20_001)
    np.testing.assert_allclose(x, 1.5 * k * k[::-1], rtol=1e-7)


@pytest.mark.parametrize(
    ("argument", "value", "error"),
    [
        ("rtol", 0, ValueError),
        ("rtol", np.nan, ValueError),
        ("rtol", "1e-3", TypeError),
        ("restart", 0, ValueError),
        ("maxiter", 2.5, TypeError),
        ("preconditioner", "jacobi", ValueError),
        ("preconditioner", np.eye(2), TypeError),
    ],
)
def test_bad_settings_are_named(argument, value, error):
    with pytest.raises(error, match=argument):
        ck.GMRESSolver(**{argument: value})


@pytest.mark.parametrize("solver", ["gmres", AMG])
def test_a_reduction_meets_its_tolerance(solver):
    sys = ck.gallery.convection_diffusion(11, dim=3, inputs=2)
    rom = ck.reduce(sys, rtol=1e-4, solver=solver)
    assert truth.relative_error(sys, rom, np.geomspace(10, 1e4, 7)) <= 1e-4


@needs("pyamg")
class TestMultigrid:
    @pytest.mark.parametrize("shift", [0, 300j, -300j, 1e5])
    def test_the_steps_hardly_grow_with_the_mesh(self, shift):
        for points in (12, 26):
            solver = ck.GMRESSolver(preconditioner="amg")
            solve_both(Pencil(*diffusion(points, 3), solver).factor(shift), np.ones(points**3))
            assert solver.iterations <= 2 * 18

    def test_the_transposed_cycle_is_the_transpose(self):
        A, E = diffusion(40)
        cycle = Multigrid(sp.csr_array(30j * E - A), np.ones(1600))
        x, y = np.random.default_rng(0).standard_normal((2, 1600, 1)) + 0j
        np.testing.assert_allclose(y.T @ cycle.solve(x), x.T @ cycle.solve(y, "T"), rtol=1e-10)

    def test_results_repeat_and_the_global_random_state_is_left_alone(self):
        state = np.random.get_state()[1].copy()  # noqa: NPY002
        first, second = (Pencil(*diffusion(40), "amg").factor(1).solve(np.ones(1600)) for _ in "12")
        assert np.array_equal(first, second)
        assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002

    def test_constraints_are_refused(self):
        A, E = (sp.block_diag([M] * 6) for M in saddle_point())
        with pytest.raises(ValueError, match="zeros on its diagonal"):
            Pencil(A, E, "amg").factor(1)
