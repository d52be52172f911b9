"""The pieces of a study's pictures. Matplotlib is slow to import, so that waits until one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dh2._arrays import Array, some_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CURVES = 10  # over the frequency
MOST_FREQUENCIES = 6  # that get a curve over the angle


def new_figure(width: float = 8) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, 4.8), layout="constrained")


def decibels(amplitudes: Array) -> Array:
    return np.asarray(20 * np.log10(np.abs(amplitudes) + 1e-300))


def _frequency_axis(axes: Axes, frequencies: Array) -> None:
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

    if frequencies[-1] > 10 * frequencies[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlabel("Frequency, Hz")


def add_legend(figure: Figure, lines: Sequence[Any], names: Sequence[str]) -> None:
    """Names stay as they are, even with a $ or a leading _."""
    texts = figure.legend(lines, ["x"] * len(lines), loc="outside right center").get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set(text="".join(letter if letter.isprintable() else " " for letter in name[:40]), parse_math=False)


def curves(
    frequencies: Array,
    values: Array,
    names: Sequence[str],
    label: str,
    least: float | None = None,
    span: float | None = None,
) -> Figure:
    """`values` has a column for each name. Of many, some are shown. The axis begins at `least`, or is cut to `span`."""
    figure = new_figure()
    axes = figure.add_subplot(ylabel=label)
    shown = some_of(len(names), MOST_CURVES)
    lines = axes.plot(frequencies, values[:, shown], ".-", markersize=4)
    add_legend(figure, lines, [names[each] for each in shown])
    _frequency_axis(axes, frequencies)
    lowest, highest = axes.get_ylim()
    axes.set_ylim(max(lowest, highest - span) if span else least)
    axes.grid(alpha=0.3)
    return figure


def add_map(axes: Axes, frequencies: Array, angles: Array, levels: Array, limits: tuple[float, float]) -> Any:
    """Draw (frequencies, angles) levels as colours. Returns the image, for a colour bar."""
    shading: Any = "gouraud" if min(levels.shape) > 1 else "nearest"
    lowest, highest = limits
    image = axes.pcolormesh(frequencies, angles, levels.T, shading=shading, cmap="magma", vmin=lowest, vmax=highest)
    _frequency_axis(axes, frequencies)
    return image
