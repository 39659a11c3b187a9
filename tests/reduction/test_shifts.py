import numpy as np
import pytest

from control_krylov.krylov.moments import listed
from control_krylov.reduction.shifts import parse_shifts


@pytest.mark.parametrize(
    ("shifts", "multiplicity", "expected"),
    [
        (2, None, [(2, 1)]),
        ([1, 1 + 1j, 1 - 1j], None, [(1, 1), (1 + 1j, 1)]),
        ([-1j], None, [(1j, 1)]),
        ([1j, -1j, 1j, -1j, 1j], None, [(1j, 3)]),
        ([np.inf, 0, -np.inf], None, [(np.inf, 2), (0, 1)]),
        ([1, 2j, -2j, 1], 2, [(1, 4), (2j, 2)]),
        ([1, 2], [3, 1], [(1, 3), (2, 1)]),
        (np.exp([1j * np.pi]), None, [(-1, 1)]),
    ],
)
def test_conjugates_count_once_and_repeats_add(shifts, multiplicity, expected):
    points = parse_shifts(shifts, multiplicity)
    assert [point[:2] for point in points] == expected
    assert parse_shifts(listed(points)[0]) == points


def test_a_repeat_with_another_direction_is_another_point():
    points = parse_shifts([1j, -1j, 1j, 1j], None, [[1, 1j], [1, -1j], [0, 1], [1, 1j]], ports=2)
    assert [point.multiplicity for point in points] == [2, 1]


def test_directions_may_be_the_columns_of_a_matrix():
    points = parse_shifts([1, 2, 3], None, [[1, 0, 1], [0, 1, 1]], ports=2)
    assert np.array_equal(points[2].directions, [[1], [1]])


@pytest.mark.parametrize(
    ("arguments", "error", "word"),
    [
        (([],), ValueError, "shifts"),
        (([[1, 2], [3, 4]],), ValueError, "shifts"),
        (([1, np.nan],), ValueError, "shifts"),
        (("auto",), TypeError, "shifts"),
        (([1, 2], [1]), ValueError, "multiplicity"),
        (([1], 0), ValueError, "multiplicity"),
        (([1], 1.5), TypeError, "multiplicity"),
        (([1], None, 3), TypeError, "directions"),
        (([1, 2, 3], None, [[1, 0]]), ValueError, "directions"),
        (([1], None, [[1, 0, 0]]), ValueError, "directions"),
        (([1], None, [[0, 0]]), ValueError, "directions"),
        (([1], None, [[1, np.inf]]), ValueError, "directions"),
    ],
)
def test_bad_input_names_its_argument(arguments, error, word):
    with pytest.raises(error, match=word):
        parse_shifts(*arguments, ports=2)
