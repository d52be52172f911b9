"""A study's pictures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from dh2._arrays import Array
from dh2.acoustics._result import level
from dh2.acoustics._study.study import Reading, Study

_CURVES, _POLARS, _RANGE_DB = 10, 6, 40


def _figure(width: float = 8) -> Figure:
    return Figure(figsize=(width, 4.8), layout="constrained")


def _decibels(values: Array) -> Array:
    return np.asarray(20 * np.log10(np.abs(values) + 1e-300))


def _frequency_axis(axes: Axes, frequencies: Array) -> None:
    if frequencies[-1] > 10 * frequencies[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlabel("Frequency, Hz")


def _legend(figure: Figure, lines: Sequence[Any], names: Sequence[str]) -> None:
    """Names stay as they are, even with a $ or a leading _."""
    texts = figure.legend(lines, ["x"] * len(lines), loc="outside right center").get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set(text="".join(letter if letter.isprintable() else " " for letter in name[:40]), parse_math=False)


def _curves(frequencies: Array, values: Array, names: Sequence[str], label: str) -> Figure:
    """`values` has a column for each name. Of many, some are shown."""
    figure, shown = _figure(), np.unique(np.linspace(0, len(names) - 1, _CURVES).round().astype(int))
    axes = figure.add_subplot(ylabel=label)
    _legend(figure, axes.plot(frequencies, values[:, shown], ".-", markersize=4), [names[each] for each in shown])
    _frequency_axis(axes, frequencies)
    axes.grid(alpha=0.3)
    return figure


def _map(axes: Axes, frequencies: Array, angles: Array, decibels: Array, limits: tuple[float, float]) -> Any:
    image = axes.pcolormesh(
        frequencies,
        angles,
        decibels.T,
        shading="gouraud" if min(decibels.shape) > 1 else "nearest",
        cmap="magma",
        vmin=limits[0],
        vmax=limits[1],
    )
    _frequency_axis(axes, frequencies)
    return image


def _polar(frequencies: Array, angles: Array, decibels: Array) -> Figure:
    figure, shown = _figure(6.6), np.unique(np.linspace(0, len(frequencies) - 1, _POLARS).round().astype(int))
    axes: Any = figure.add_subplot(projection="polar", title="Level below the loudest direction, dB")
    lines = axes.plot(np.radians(angles), np.maximum(decibels[shown], -_RANGE_DB).T)
    axes.set(ylim=(-_RANGE_DB, 0), yticks=range(10 - _RANGE_DB, 1, 10), theta_zero_location="N", theta_direction=-1)
    _legend(figure, lines, [f"{frequencies[each]:.0f} Hz" for each in shown])
    return figure


def figures(study: Study, readings: list[Reading]) -> Iterator[tuple[str, Figure]]:
    """The polar ones are of the first case."""
    d, frequencies = study.description, np.array([each.facts["frequency"] for each in readings])
    stacked = {key: np.array([each.arrays[key] for each in readings]) for key in readings[0].arrays}
    if d.microphones:
        names = [name + f", {case}" * (len(study.cases) > 1) for name in d.microphones for case in study.cases]
        levels = level(stacked["microphones"], d.reference).reshape(len(readings), -1)
        yield "response.png", _curves(frequencies, levels, names, f"Level, dB re {1e6 * d.reference:g} µPa")
    if study.driven:
        yield (
            "power.png",
            _curves(frequencies, _decibels(stacked["power"] / 1e-12) / 2, study.cases, "Power, dB re 1 pW"),
        )
    if d.polar:
        angles, decibels = np.array(d.polar.angles.listed()), _decibels(stacked["polar"][:, :, 0])
        decibels -= decibels.max(axis=1, keepdims=True)
        yield "polar.png", _polar(frequencies, angles, decibels)
        image = _map(
            (figure := _figure()).add_subplot(ylabel="Angle, degrees"), frequencies, angles, decibels, (-30, 0)
        )
        figure.colorbar(image, label="Level below the loudest direction, dB")
        yield "directivity.png", figure
    if study.plane_waves:
        names, label = [study.cases[each] for each in study.plane_waves], "Target strength, dB re 1 m²"
        yield "target_strength.png", _curves(frequencies, stacked["target_strength"], names, label)
        if d.incidence and len(listed := d.incidence.angles.listed()) > _CURVES:
            axes, shown = (
                (figure := _figure()).add_subplot(xlabel="Angle, degrees", ylabel=label),
                slice(None, None, -(-len(readings) // _POLARS)),
            )
            lines = axes.plot(listed, stacked["target_strength"][shown, -len(listed) :].T)
            _legend(figure, lines, [f"{each:.0f} Hz" for each in frequencies[shown]])
            yield "incidence.png", figure
    if d.hrtf:
        figure, (azimuths, elevations) = _figure(11), study.listener[2].T
        for ear, name in enumerate(("Left", "Right")):
            axes = figure.add_subplot(
                1, 2, ear + 1, title=f"{name} ear, in the horizontal plane", ylabel="Azimuth, degrees"
            )
            image = _map(
                axes,
                frequencies,
                azimuths[elevations == 0],
                _decibels(stacked["hrtf"][:, elevations == 0, ear]),
                (-15, 10),
            )
        figure.colorbar(image, label="dB")
        yield "hrtf.png", figure
