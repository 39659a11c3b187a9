"""Frequency plots of any mix of full and reduced models."""

from typing import Any

import control as ct
from numpy.typing import ArrayLike

from ..plots.frequency import channel_grid, tidy_grid
from ..solvers.choice import SolverChoice
from .frequency import (
    frequency_curves,
)
from .survey import is_list

#: python-control's layout stays legible up to this many channels.
_FEW_CHANNELS = 4
#: Above this many channels, the phase is left out unless it is asked for.
_CHANNELS_WITH_PHASE = 9
_STYLES = ("-", "--", "-.", ":")


def bode_plot(
    data: Any,
    omega: ArrayLike | None = None,
    *fmt: str,
    ax: Any = None,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    solver: SolverChoice = "auto",
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> ct.ControlPlot:
    """Draw the Bode plot of large and small models, with `control.bode_plot`.

    A model with more than 4 channels gets a larger figure, and one with more than 9 shows only
    magnitudes unless ``plot_phase=True``.

    Parameters
    ----------
    data : system, frequency response, or a list of them
    omega, omega_limits, omega_num : optional
        As in `frequency_response`.
    *fmt : str, optional
        A matplotlib format for all lines. By default each model has its own line style.
    ax : array of matplotlib.axes.Axes, optional
        As in python-control.
    solver, executor, progress : optional
        As in `reduce`.
    **options
        Passed to `control.bode_plot`, such as `dB`, `Hz`, `plot_phase`, `label` and `title`.

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> sys = ck.gallery.penzl()
    >>> ck.bode_plot([sys, ck.reduce(sys, 10)], dB=True).axes.shape
    (2, 1)
    """
    grid = (omega, omega_limits, omega_num, options.get("Hz"))
    responses = _responses(data, *grid, solver, executor, progress)
    first = responses[0]
    if any(response.frdata.shape[:2] != first.frdata.shape[:2] for response in responses):
        shapes = [response.frdata.shape[:2] for response in responses]
        raise ValueError(
            f"the systems in data must have the same (outputs, inputs), but have {shapes}; "
            "slice them, or use singular_values_plot"
        )
    channels = first.noutputs * first.ninputs
    overlaid = options.get("overlay_inputs") or options.get("overlay_outputs")
    if ax is not None or overlaid or channels <= _FEW_CHANNELS:
        plot = ct.bode_plot(responses, None, *fmt, ax=ax, **options)
        return plot if fmt or overlaid else _dashed(plot, options)
    magnitude = options.setdefault("plot_magnitude", True)
    if options.get("plot_phase") is None:
        options["plot_phase"] = channels <= _CHANNELS_WITH_PHASE or not magnitude
    axes = channel_grid(first.noutputs * (magnitude + options["plot_phase"]), first.ninputs)
    title = options.pop("title", None)
    options["show_legend"] = False
    plot = ct.bode_plot(responses, None, *fmt, ax=axes, **options)
    plot = plot if fmt else _dashed(plot, options)
    quantities = ["Magnitude" + " [dB]" * setting(options, "dB")] * magnitude
    quantities += [f"Phase [{'deg' if setting(options, 'deg') else 'rad'}]"] * options["plot_phase"]
    tidy_grid(axes, first.output_labels, quantities, "Bode plot" if title is None else title)
    return plot


def singular_values_plot(
    data: Any,
    omega: ArrayLike | None = None,
    *fmt: str,
    ax: Any = None,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    solver: SolverChoice = "auto",
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> ct.ControlPlot:
    """Draw the singular values of large and small models, with `control.singular_values_plot`.

    Parameters
    ----------
    data, omega, *fmt, omega_limits, omega_num, solver, executor, progress
        As in `bode_plot`.
    ax : matplotlib.axes.Axes, optional
    **options
        Passed to `control.singular_values_plot`, such as `dB`, `Hz`, `label` and `title`.

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> sys = ck.gallery.mass_spring_chain(300, inputs=2)
    >>> [len(lines) for lines in ck.singular_values_plot([sys, ck.reduce(sys, 10)]).lines]
    [2, 2]
    """
    grid = (omega, omega_limits, omega_num, options.get("Hz"))
    responses = _responses(data, *grid, solver, executor, progress)
    values = [ct.singular_values_response(response, response.omega) for response in responses]
    for value, response in zip(values, responses, strict=True):
        value.sysname = response.sysname
    plot = ct.singular_values_plot(values, None, *fmt, ax=ax, **options)
    if fmt or {"linestyle", "ls"} & set(options):
        return plot
    for k, lines in enumerate(plot.lines):
        for line in lines:
            line.set_linestyle(_STYLES[k % len(_STYLES)])
    return _with_fresh_legends(plot)


def _responses(data: Any, *arguments: Any) -> list[ct.FrequencyResponseData]:
    """Evaluate the systems among the data, and let responses pass."""
    items = list(data) if is_list(data) else [data]
    ready = [isinstance(item, ct.FrequencyResponseData) for item in items]
    if items and all(ready):
        return items
    systems = [item for item, done in zip(items, ready, strict=True) if not done]
    curves = iter(frequency_curves(systems if is_list(data) else data, *arguments))
    return [item if done else next(curves).data() for item, done in zip(items, ready, strict=True)]


def setting(options: dict[str, Any], name: str) -> bool:
    """Return a switch such as `dB`, or python-control's default for it."""
    given = options.get(name)
    return bool(ct.config.defaults[f"freqplot.{name}"] if given is None else given)


def _dashed(plot: ct.ControlPlot, options: dict[str, Any]) -> ct.ControlPlot:
    """Vary the line styles, since a good reduced model hides the full one."""
    if {"linestyle", "ls"} & set(options):
        return plot
    for lines in plot.lines.flat:
        for k, line in enumerate(lines):
            line.set_linestyle(_STYLES[k % len(_STYLES)])
    return _with_fresh_legends(plot)


def _with_fresh_legends(plot: ct.ControlPlot) -> ct.ControlPlot:
    """Copy the line styles to the legends, which were drawn before the styles changed."""
    for ax in plot.axes.flat:
        styles = {str(line.get_color()): line.get_linestyle() for line in reversed(ax.lines)}
        for handle in ax.get_legend().get_lines() if ax.get_legend() else []:
            handle.set_linestyle(styles.get(str(handle.get_color()), "-"))
    return plot
