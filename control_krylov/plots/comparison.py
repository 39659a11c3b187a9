"""The errors of several methods against the order."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._types import Array


class Curve(NamedTuple):
    """One method's errors at its orders, and which of its results are not stable."""

    orders: Array
    errors: Array
    unstable: Array


def draw_comparison(
    ax: Axes, curves: dict[str, Curve], bounds: dict[int, float], ylabel: str
) -> list[Line2D]:
    """Draw the curves and the lower bound. Hollow markers differ, since methods often tie."""
    lines, crosses = [], []
    for (label, (orders, errors, unstable)), marker in zip(curves.items(), cycle("os^Dv<>ph")):
        shown = np.isfinite(errors) & (errors > 0)
        if shown.any():
            errors = np.where(shown, errors, np.nan)
            lines += ax.plot(orders, errors, marker=marker, markerfacecolor="none", label=label)
            crosses += list(zip(orders[shown & unstable], errors[shown & unstable], strict=True))
    if known := sorted((order, bound) for order, bound in bounds.items() if bound > 0):
        lines += ax.plot(*np.transpose(known), "k--", marker="_", label="lower bound")
    if crosses:
        lines += ax.plot(*np.transpose(crosses), "kx", markersize=9, label="not stable")
    ax.set(yscale="log", xlabel="Order", ylabel=ylabel)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(True)
    if lines:
        ax.legend()
    return lines
