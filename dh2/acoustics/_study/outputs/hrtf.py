"""Head-related transfer functions, by reciprocity: each ear is a source, and is heard all round the head."""

from pathlib import Path

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2.acoustics._model.checks import PointNames
from dh2.acoustics._model.sources import Case, Source
from dh2.acoustics._results.result import Result
from dh2.acoustics._study import plots, tables
from dh2.acoustics._study.ears import impulses, sofa
from dh2.acoustics._study.ears.head import Head
from dh2.acoustics._study.ears.picture import ears_on
from dh2.acoustics._study.ears.table import Hrtf, cartesian
from dh2.acoustics._study.outputs.output import Figures, Output, Series
from dh2.acoustics._study.scene import Scene

_MAP_LIMITS = (-15, 10)  # dB
_LEVEL = 0.5  # degrees: directions that are no further from the most level ones are drawn with them


class HrtfOutput(Output):
    key = "hrtf"

    def __init__(self, given: Hrtf, scene: Scene) -> None:
        super().__init__(given, scene)
        model = scene.model
        if scene.is_driven or model.mirrors or model.interior or model.mesh.dimension != 3:
            raise InputError("`hrtf` needs a whole head in 3D, in the open, with no driven part.")
        self._given = given
        self._head = Head(given, model.mesh)
        self._positions = given.positions()
        self._delay = self._delay_in_taps() if given.sample_rate else 0

    def _delay_in_taps(self) -> int:
        frequencies = self._given.frequencies
        wavenumber, _ = self._scene.model.medium._at(frequencies[-1])
        delay = round(impulses.TRAVEL * wavenumber.real / np.pi)
        if delay > len(frequencies):
            raise InputError(
                f"`hrtf.taps` is {2 * len(frequencies)}, which is too few at that rate: the responses begin near "
                f"tap {delay}, and need at least twice as many."
            )
        return delay

    @property
    def sources(self) -> list[Source]:
        return [ear.source for ear in self._head.ears.values()]

    @property
    def notes(self) -> list[str]:
        notes = list(self._head.notes)
        if self._given.sample_rate and len(self._positions) > sofa.MOST_PLAYED:
            notes.append(
                f"`hrtf` has {len(self._positions)} points. Renderers that use libmysofa are known to read "
                f"{sofa.MOST_PLAYED}, and may refuse this many."
            )
        return notes

    @property
    def remarks(self) -> list[str]:
        return self._head.remarks

    def check_writable(self) -> None:
        sofa.sofar()

    def first_figures(self) -> Figures:
        yield "ears.png", ears_on(self._head, self._scene.model.mesh)

    def read(self, result: Result, cases: slice) -> Array:
        """(positions, ears), over what the middle of the head would hear without the head."""
        head = self._head
        points = head.centre + cartesian(self._positions) @ head.frame
        own_names = [f"azimuth {a:g}°, elevation {e:g}°" for a, e, _ in self._positions.tolist()]
        names = PointNames("points of `hrtf`", own_names)

        heard = result._heard(points, names, total=True)[cases]
        without_head = Case.of_point(head.centre, 1).wave(result._wavenumber, points).value
        with np.errstate(all="ignore"):
            ratios = heard / without_head
        if np.isfinite(heard).all():
            result._check_finite(ratios, names, "the medium's loss leaves nothing of the sound at that distance")
        return np.asarray(ratios.T)

    def figures(self, series: Series) -> Figures:
        azimuths, elevations, distances = self._positions.T
        level = np.flatnonzero(np.abs(elevations) <= np.abs(elevations).min() + _LEVEL)
        level = level[distances[level] > 0.95 * distances[level].max()]
        level = level[np.argsort(azimuths[level], kind="stable")]
        ears = list(self._head.ears)
        figure = plots.new_figure(5.5 * len(ears) + 1)
        for ear, side in enumerate(ears):
            title = f"{side.capitalize()} ear, in the horizontal plane"
            axes = figure.add_subplot(1, len(ears), ear + 1, title=title, ylabel="Azimuth, degrees; 90 is on the left")
            levels = plots.decibels(series.values[:, level, ear])
            image = plots.add_map(axes, series.frequencies, azimuths[level], levels, _MAP_LIMITS)
        figure.colorbar(image, label="dB")
        yield "hrtf.png", figure

    def finish(self, folder: Path, series: Series) -> None:
        given = self._given
        ears = self._head.in_its_frame(np.array([ear.place for ear in self._head.ears.values()]))
        responses = sofa.Responses(np.moveaxis(series.values, 0, -1).conj(), self._positions, ears, series.frequencies)
        sofa.write(folder / "hrtf.sofa", responses)
        if not given.sample_rate or len(series.frequencies) < len(given.frequencies):
            return

        points = cartesian(self._positions)
        spectra = impulses.with_ends(responses.data)
        of_ears = impulses.impulse_responses(spectra, self._delay)
        directional = impulses.impulse_responses(impulses.directional(spectra, points), self._delay)
        for name, data in {"hrir.sofa": of_ears, "dtf.sofa": directional}.items():
            sofa.write(folder / name, sofa.Responses(data, self._positions, ears, sample_rate=given.sample_rate))
        if given.orbit:
            with tables.replacing(folder / "orbit.wav") as partial:
                impulses.write_orbit(partial, of_ears, points, given.sample_rate, given.orbit)
