import numpy as np
import pytest
import scipy.sparse as sp
from random_models import random_case

import control_krylov as ck


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", ["convection", "resonant", "index3", "discrete", "scaled"])
def test_the_nearest_poles_are_found_in_any_units(kind, large):
    case = random_case(2, kind, large)
    for near in (float(bool(case.sys.dt)), 1.01 * case.poles[5], case.poles[7]):
        found = ck.poles(case.sys, 5, near)
        expected = np.sort(abs(case.poles - near))[:5]
        np.testing.assert_allclose(abs(found - near), expected, atol=1e-6 * expected[-1])
        assert abs(found[:, None] - case.poles).min(axis=1).max() < 1e-6 * expected[-1]


@pytest.mark.parametrize("n", [5, 500])
def test_near_may_be_a_pole(n):
    sys = ck.sparse_ss(sp.diags_array(-np.arange(float(n))), np.ones(n), np.ones(n))
    np.testing.assert_allclose(ck.poles(sys, 3), [0, -1, -2], atol=1e-9)


def test_infinite_eigenvalues_are_left_out():
    sys = ck.sparse_ss(np.diag([-1, -2, -3]), np.ones(3), np.ones(3), E=np.diag([1, 1, 0]))
    np.testing.assert_allclose(ck.poles(sys, 6), [-1, -2])
    case = random_case(0, "index3", large=False)
    assert len(ck.poles(case.sys, 1000)) == len(case.poles)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="k must"):
        ck.poles((-1, 1, 1), 0)
    with pytest.raises(TypeError, match="near"):
        ck.poles((-1, 1, 1), near="0")
    with pytest.raises(ValueError, match="singular for every s"):
        ck.poles(ck.sparse_ss(np.diag([1, 0]), [1, 1], [1, 1], E=np.diag([1, 0])))
