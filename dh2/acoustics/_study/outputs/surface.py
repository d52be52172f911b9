"""The pressure at the mesh's nodes, as a file for each frequency and a list of those for ParaView."""

from pathlib import Path

import numpy as np

from dh2._arrays import Array
from dh2._element.geometry import with_order
from dh2._mesh.writing import write_vtu
from dh2.acoustics._results.result import Result, level
from dh2.acoustics._study import tables
from dh2.acoustics._study.outputs.output import Output, Series, Texts
from dh2.acoustics._study.scene import Scene

FOLDER = "surface"


def _file_of(frequency: float) -> str:
    return f"{FOLDER}/{frequency:.10g}Hz.vtu"


class SurfaceOutput(Output):
    key = "surface"

    def __init__(self, given: bool, scene: Scene) -> None:
        super().__init__(given, scene)
        scene.check_sounds()
        mesh = scene.model.mesh
        order = max(mesh.order, scene.model.order or 1)  # so that the file has all that the solution does
        self._mesh = mesh._with_geometry(mesh.vertices, with_order(mesh.nodes, order)) if order > mesh.order else mesh

    def read(self, result: Result, cases: slice) -> Array:
        """(nodes, cases)."""
        pressures: Array = result._on_surface(self._mesh)[:, cases]
        return pressures

    def held(self, folder: Path, frequency: float, values: Array) -> Array:
        """They are many, so they go to their file at once."""
        scene = self._scene
        fields = {}
        for case, pressure in zip(scene.cases, values.T, strict=True):
            name = f"{case} pressure" if len(scene.cases) > 1 else "pressure"
            fields[f"{name}_real"] = pressure.real
            fields[f"{name}_imag"] = pressure.imag
            fields[f"{name}_level_db"] = level(pressure + 1e-30, scene.reference)

        (folder / FOLDER).mkdir(exist_ok=True)
        with tables.replacing(folder / _file_of(frequency)) as partial:
            write_vtu(partial, self._mesh, fields)
        return np.zeros(0)

    def texts(self, series: Series) -> Texts:
        lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
        lines += [f'<DataSet timestep="{each:.10g}" file="{_file_of(each)}"/>' for each in series.frequencies]
        lines += ["</Collection>", "</VTKFile>"]
        yield "surface.pvd", "\n".join(lines) + "\n"
