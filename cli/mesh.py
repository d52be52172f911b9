"""`dh2 mesh`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import dh2
from dh2 import acoustics as ac
from dh2._hosting import draw_parts, element_name, is_cad, measures, notes_of_reading, rows_of_mesh, write_vtu
from dh2_cli.options import Scale, SoundSpeed, check_positive

_ELEMENTS_A_WAVELENGTH = 6
_LISTED = 200  # parts
_LISTED_REGIONS = 20  # and parts of each
_PICTURES = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
_METRES = {"micron": 1e-6, "millimeter": 1e-3, "mm": 1e-3, "centimeter": 1e-2, "inch": 0.0254, "foot": 0.3048}


def mesh(
    mesh_file: Path,
    scale: Scale = 1.0,
    sound_speed: SoundSpeed = 343.0,
    max_edge: Annotated[float | None, typer.Option(help="Refine until no edge is longer.")] = None,
    frequency: Annotated[float | None, typer.Option(help="Refine until it resolves this, in hertz.")] = None,
    output: Annotated[list[Path] | None, typer.Option(help="The mesh as .vtu, or a picture of its parts.")] = None,
    mirror: Annotated[
        list[str] | None,
        typer.Option(help="A plane that closes its regions, such as x, z=0.2, or z:above for a recess."),
    ] = None,
    gap: Annotated[float | None, typer.Option(help="Stitch the gaps that are no wider, and keep the rest.")] = None,
) -> None:
    """Read and repair a mesh: print its report, its parts, its regions and the highest frequency that it resolves."""
    mirrors = [_mirror_of(text) for text in mirror or ()]
    check_positive(sound_speed=sound_speed, longest_edge=max_edge, frequency=frequency)
    for path in output or ():
        if path.suffix.lower() not in (".vtu", *_PICTURES):
            raise dh2.InputError(f"The output {path.name!r} must end in .vtu, or in {', '.join(_PICTURES)}.")
        if path.exists() and mesh_file.exists() and path.samefile(mesh_file):
            raise dh2.InputError(f"The output {path.name!r} is the file that is read. Give it another name.")

    longest_edge = max_edge or np.inf
    if frequency:
        longest_edge = min(longest_edge, sound_speed / _ELEMENTS_A_WAVELENGTH / frequency)
    body = dh2.read_mesh(mesh_file, scale=scale, max_edge=longest_edge)
    if gap is not None:
        body = body.stitched(gap)

    print(f"{mesh_file.name}: {_elements(body)}, {len(body.vertices)} vertices")
    for name, value in _facts(body, scale, sound_speed).items():
        print(f"  {name:<20}{value}")
    _print_parts(body)
    notes = _print_regions_of(body, mirrors)
    for message in [*body.report["warnings"], *notes]:
        print(f"Warning: {message}")
    for path in output or ():
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix.lower() == ".vtu":
            write_vtu(path, body)
        else:
            draw_parts(path, body, mesh_file.name)
        print(f"Wrote {path}")


def _mirror_of(text: str) -> ac.Mirror:
    plane, _, fluid = text.partition(":")
    axis, _, at = plane.partition("=")
    try:
        return ac.Mirror(axis.strip(), float(at or 0), fluid=fluid.strip() or None)
    except ValueError:
        raise dh2.InputError(f"A mirror is given as x, z=0.2 or z=0.2:above, and not as {text!r:.60}.") from None


def _print_regions_of(body: dh2.Mesh, mirrors: list[ac.Mirror]) -> list[str]:
    """Returns the warnings. A mesh that no model would take is still reported on."""
    try:
        regions, notes = rows_of_mesh(body, mirrors)
    except dh2.InputError as error:
        return [f"Its regions cannot be told. {error}"]
    print_regions(regions)
    return notes


def print_regions(regions: list[dict[str, Any]]) -> None:
    """Each with its fluid, its volume and the parts that it touches."""
    if not regions:
        return
    width = max(len(each["fluid"]) for each in [*regions, {"fluid": "Regions"}])
    print(f"{'Regions':<{width + 2}}{'volume':>12}  parts")
    for each in regions[:_LISTED_REGIONS]:
        volume = "unbounded" if each["volume"] is None else f"{each['volume']:.4g}"
        parts = ", ".join(map(_printable, each["parts"][:_LISTED_REGIONS]))
        more = ", …" if len(each["parts"]) > _LISTED_REGIONS else ""
        print(f"  {each['fluid']:<{width}}{volume:>12}  {parts}{more}".rstrip())
    if len(regions) > _LISTED_REGIONS:
        print(f"  and {len(regions) - _LISTED_REGIONS} smaller ones")
    sys.stdout.flush()


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def read_and_tell(path: Path, scale: float, cad_edge: float | None = None) -> dh2.Mesh:
    """With a line about it, for the commands that go on to solve. `cad_edge` is the longest for a CAD file's mesh."""
    body = dh2.read_mesh(path, scale=scale, max_edge=cad_edge if is_cad(path.name) else None)
    line = f"{path.name}: {_elements(body)}"
    if changes := _changes(body):
        line += f" ({changes})"
    print(line)
    for message in notes_of_reading(body.report):  # a model judges the rest, once it has joined the surfaces
        warnings.warn(message, stacklevel=1)
    return body


def _elements(body: dh2.Mesh) -> str:
    order = f" of order {body.order}" if body.order > 1 else ""
    return f"{len(body.elements)} {element_name(body.dimension)}s{order}"


def _changes(body: dh2.Mesh) -> str:
    return ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in body.report["changes"].items() if count)


def _facts(body: dh2.Mesh, scale: float, sound_speed: float) -> dict[str, object]:
    report = body.report
    lower, upper = report["bounding_box"]
    edges = report["edge_length"]
    units = report["units"]
    hint = f"; --scale {_METRES[units]:g} gives metres" if units in _METRES and scale == 1 else ""
    highest = sound_speed / _ELEMENTS_A_WAVELENGTH / edges["max"]
    return {
        "Bodies": f"{report['bodies']}, {'closed' if report['closed'] else 'open'}",
        "Open edges": report["open_edges"],
        "Non-manifold edges": report["non_manifold_edges"],
        "Intersections": report["intersections"],
        "Bounding box": ", ".join(f"{a:.4g} to {b:.4g}" for a, b in zip(lower, upper, strict=True)),
        "Units in the file": f"{units}{hint}" if units else "not stated",
        "Edge lengths": f"{edges['min']:.4g} to {edges['max']:.4g}, median {edges['median']:.4g}",
        "Changes": _changes(body) or "none",
        "Highest frequency": f"{highest:{'.0f' if highest >= 100 else '.3g'}} Hz, "
        f"at {_ELEMENTS_A_WAVELENGTH} elements a wavelength and {sound_speed:g} m/s",
    }


def _print_parts(body: dh2.Mesh) -> None:
    sizes = measures(body.nodes)
    rows = {}
    for name in list(body.parts)[:_LISTED]:
        rows[_printable(name)] = body.parts[name]
    rest = np.flatnonzero(np.bincount(body.parts.members, minlength=len(sizes)) == 0)
    if len(rest):
        rows["(in no part)"] = rest

    width = max(len(name) for name in [*rows, "Parts"])
    measure = "area" if body.dimension == 3 else "length"
    print(f"{'Parts':<{width + 2}}{'elements':>10}{measure:>12}")
    for name, members in rows.items():
        print(f"  {name:<{width}}{len(members):>10}{sizes[members].sum():>12.4g}")
    if len(body.parts) > _LISTED:
        print(f"  and {len(body.parts) - _LISTED} more")
