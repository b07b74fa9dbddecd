"""lithogen's own file: a whole ensemble as plain NumPy arrays, with no pickle."""

import json
import re
import shutil
import tempfile
import zipfile
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import astuple
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from lithogen import messages
from lithogen.errors import InputError
from lithogen.formats import npz_zones
from lithogen.formats._limits import check_archive
from lithogen.formats._support import reading
from lithogen.geology import Band, Facies, Latents, Measurements, Wells, inactive_code, plain
from lithogen.geology.corner_point import grid_from_plain
from lithogen.geology.variable import Variable
from lithogen.geology.wells import names_in_labels, noted
from lithogen.results.contents import Results, WholeStudy
from lithogen.results.petrophysics import Petrophysics
from lithogen.system.resources import require_disk
from lithogen.system.rows import batches, mapped
from lithogen.uncertainty import Distribution

VERSION = 3
"""Version 2 added the data and corner-point grids, and 3 the zones, the members and the notes."""
_LARGE = re.compile(r"facies|values|latents(_\d+)?")
"""The arrays with a row a member, which are written and unpacked a batch at a time."""
_HELD_BYTES = 2**22
"""A larger array is unpacked into a file, where there is a folder for that."""
_Kind = TypeVar("_Kind", bound=Results)


def write(ensemble: Results, path: Path) -> None:
    grid, legend, bands, wells = ensemble.grid, ensemble.legend, ensemble.bands, ensemble.wells
    study = ensemble.study
    structured = {
        "data": ensemble.data,
        "corner_point": grid.plain().get("corner_point"),
        "zones": npz_zones.described(ensemble),
        "petrophysics": ensemble.petrophysics and ensemble.petrophysics.plain(),
        "drawn": list(ensemble.drawn.items()),
    }
    facts = {
        "notes": list(map(messages.to_plain, ensemble.notes)),
        "warnings": list(map(messages.to_plain, ensemble.warnings)),
        "history": ensemble.history,
        "rock": ensemble.rock,
        "volumes": ensemble.volumes,
        "distributions": {name: astuple(one) for name, one in ensemble.distributions.items()},
        "study": astuple(study) if study else None,
    }
    arrays: dict[str, Any] = {
        "format_version": VERSION,
        "members": ensemble.members,
        "seeds": ensemble.seeds,
        "facts": json.dumps(facts),
        "latents": ensemble.latents.values,
        "offsets": ensemble.latents.offsets,
        "grid_size": grid.size,
        "grid_origin": grid.origin,
        "grid_cell": grid.cell,
        "grid_rotation": grid.rotation,
        "grid_unit": grid.unit,
        "grid_crs": grid.crs,
        "diagnostic_names": np.array(list(ensemble.diagnostics), str),
        "diagnostics": np.array(list(ensemble.diagnostics.values()), float),
        "provenance": json.dumps(dict(ensemble.provenance)),
        "warnings": np.array(ensemble.warnings, str),
    }

    def keep(array: NDArray[Any]) -> str:
        arrays[name := f"part_{len(arrays)}"] = array
        return name

    arrays |= {name: json.dumps(plain.to_json(v, keep)) for name, v in structured.items() if v}
    for position, zone in enumerate(ensemble.zones if ensemble.is_study else ()):
        if zone.latents is not None:
            arrays[f"latents_{position}"] = zone.latents.values
    if bands:
        arrays["values"] = ensemble.values
        arrays["band_names"] = [band.name for band in bands]
        arrays |= {f"band_quantiles_{index}": band.quantiles for index, band in enumerate(bands)}
    else:
        arrays["facies"] = ensemble.facies
        arrays["legend_codes"] = [facies.code for facies in legend]
        arrays["legend_names"] = [facies.name for facies in legend]
        arrays["legend_proportions"] = [facies.proportion for facies in legend]
    if wells is not None:
        arrays["well_points"] = wells.points
        arrays |= {f"well_{name}": column for name, column in wells.observed.items()}
        arrays["well_labels"] = np.array(wells.labels, str)
        arrays["well_names"] = np.array(wells.names, str)
    if wells is not None and (wells.notes or wells.mixed_cells):
        arrays |= {"well_notes": np.array(wells.notes, str), "mixed_cells": wells.mixed_cells}
    if ensemble.active is not None:
        arrays["active"] = ensemble.active
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for name, values in arrays.items():
            # Latents are random numbers, which do not shrink.
            entry = zipfile.ZipInfo(f"{name}.npy") if name.startswith("latents") else f"{name}.npy"
            with archive.open(entry, "w", force_zip64=True) as file:
                if _LARGE.fullmatch(name):
                    header = npy.header_data_from_array_1_0(values) | {"fortran_order": False}
                    npy.write_array_header_1_0(file, header)
                    file.writelines(batch.tobytes() for batch in batches(values))
                else:
                    npy.write_array(file, np.asarray(values), allow_pickle=False)


def read(path: str | PathLike[str], kind: type[_Kind], scratch: Path | None) -> _Kind:
    """Read an ensemble of any release as `kind`. Large arrays are unpacked in `scratch`."""
    way_out = "Give an .npz that `lithogen condition` or `lithogen sample` wrote."
    with reading(path, "an ensemble"), Path(path).open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise InputError(f"{path} is not an .npz file, or is cut short. {way_out}")
        check_archive(path, str(path), shutil.disk_usage(scratch).total if scratch else _memory())
        file.seek(0)
        with np.load(file, allow_pickle=False) as arrays:
            if "format_version" not in arrays:
                raise InputError(f"{path} is not an ensemble of lithogen's. {way_out}")
            if (version := int(arrays["format_version"])) not in range(1, VERSION + 1):
                raise InputError(
                    f"{path} has format version {version}, and this lithogen reads up to "
                    f"{VERSION}. Upgrade lithogen."
                )
            ensemble = _ensemble(
                kind, ChainMap(_unpacked(arrays.zip, scratch) if scratch else {}, arrays)
            )
    if fault := _fault(ensemble):
        raise InputError(f"{path} is inconsistent: {fault}. {way_out}")
    return ensemble


def _memory() -> int:
    import psutil

    return psutil.virtual_memory().total


def _unpacked(archive: Any, folder: Path) -> dict[str, NDArray[Any]]:
    arrays = {}
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if _LARGE.fullmatch(name) and member.file_size > _HELD_BYTES:
            require_disk(folder, member.file_size, "Unpacking the ensemble")
            with archive.open(member) as packed, tempfile.TemporaryFile(dir=folder) as file:
                if npy.read_magic(packed) != (1, 0):
                    continue
                shape, fortran, dtype = npy.read_array_header_1_0(packed)
                if not fortran and not dtype.hasobject:
                    shutil.copyfileobj(packed, file)
                    file.flush()
                    arrays[name] = mapped(file, dtype, shape)
    return arrays


def _ensemble(kind: type[_Kind], arrays: Mapping[str, Any]) -> _Kind:
    def lists(prefix: str, *names: str) -> list[Any]:
        return [arrays[f"{prefix}_{name}"].tolist() for name in names]

    continuous = "values" in arrays
    legend = (
        () if continuous else zip(*lists("legend", "codes", "names", "proportions"), strict=True)
    )
    bands = [
        Band(str(name), tuple(map(float, arrays[f"band_quantiles_{index}"])))
        for index, name in enumerate(arrays["band_names"] if continuous else ())
    ]
    data, geometry, entries, drawn, rock = (
        plain.from_json(json.loads(str(arrays.get(name, "{}"))), arrays)
        for name in ("data", "corner_point", "zones", "drawn", "petrophysics")
    )
    frame = {name: lists("grid", name)[0] for name in ("size", "origin", "cell", "rotation")}
    frame |= {name: str(arrays.get(f"grid_{name}", "")) for name in ("unit", "crs")}
    grid = grid_from_plain(frame | {"corner_point": geometry})
    variable = Variable.of([Facies(int(c), str(name), float(p)) for c, name, p in legend], bands)
    provenance = dict(json.loads(str(arrays["provenance"])))
    if "zones" in arrays:
        zones = [
            npz_zones.restored(entry, grid, arrays.get(f"latents_{position}"))
            for position, entry in enumerate(entries)
        ]
    else:
        zones = npz_zones.from_record(provenance, grid, variable)
    diagnostics = zip(*lists("diagnostic", "names"), arrays["diagnostics"], strict=True)
    return kind(
        cells=arrays[variable.name],
        grid=grid,
        legend=variable.legend,
        bands=variable.bands,
        latents=Latents(arrays["latents"], arrays["offsets"]),
        wells=_wells(arrays) if "well_points" in arrays else None,
        active=arrays["active"].astype(bool) if "active" in arrays else None,
        diagnostics=dict(diagnostics),
        provenance=provenance,
        data=dict(data),
        zones=tuple(zones),
        drawn=dict(drawn),
        petrophysics=Petrophysics.from_plain(rock) if rock else None,
        **_facts(arrays),
    )


def _facts(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Read what version 3 added. An ensemble works out the rest of an older file by itself."""
    if "facts" not in arrays:
        return {"warnings": tuple(arrays["warnings"].tolist())}
    facts, study = json.loads(str(arrays["facts"])), None
    if facts["study"]:
        legend, cell = facts["study"]
        study = WholeStudy(tuple(Facies(*facies) for facies in legend), tuple(cell))
    return {
        "members": arrays["members"].astype(np.int64),
        "seeds": arrays["seeds"].astype(np.int64).reshape(-1, 2),
        "notes": tuple(map(messages.from_plain, facts["notes"])),
        "warnings": tuple(map(messages.from_plain, facts["warnings"])),
        "history": tuple(facts["history"]),
        "rock": facts["rock"],
        "volumes": facts.get("volumes", {}),
        "study": study,
        "distributions": {
            name: Distribution(kind, tuple(numbers), least, most)
            for name, (kind, numbers, least, most) in facts.get("distributions", {}).items()
        },
    }


def _wells(arrays: Mapping[str, Any]) -> Wells | Measurements:
    labels = arrays["well_labels"].tolist()
    names = arrays["well_names"].tolist() if "well_names" in arrays else names_in_labels(labels)
    kind, columns = (
        (Wells, ["facies"]) if "well_facies" in arrays else (Measurements, ["low", "high"])
    )
    observed = {name: arrays[f"well_{name}"] for name in columns}
    wells = kind(arrays["well_points"], labels=labels, names=names, **observed)
    return noted(
        wells, list(map(str, arrays.get("well_notes", ()))), int(arrays.get("mixed_cells", 0))
    )


def _fault(ensemble: Results) -> str | None:
    cells, shape, wells = ensemble.cells, ensemble.grid.shape, ensemble.wells
    name, kind, numbers = (
        ("values", "f", "floats") if ensemble.bands else ("facies", "i", "integers")
    )
    if cells.shape[1:] != ensemble.realization_shape or not len(cells) or cells.dtype.kind != kind:
        return (
            f"`{name}` is {cells.dtype} shaped {cells.shape}, not rows of {numbers} shaped "
            f"{ensemble.realization_shape}"
        )
    for latents in (ensemble.latents, *(zone.latents for zone in ensemble.zones)):
        if latents is not None and len(latents) != len(cells):
            return f"it has {len(latents)} latents for {len(cells)} realizations"
    if ensemble.active is not None and ensemble.active.shape != shape:
        return f"`active` is shaped {ensemble.active.shape}, on a {shape} grid"
    if any(np.shape(values) != (len(cells),) for values in ensemble.diagnostics.values()):
        return "`diagnostics` does not have one value a realization"
    if any(np.shape(values) != (len(cells),) for values in ensemble.drawn.values()):
        return "`drawn` does not have one value a realization"
    if wells and len(ensemble.bands) != (0 if isinstance(wells, Wells) else wells.low.shape[1]):
        return f"its wells do not fit its `{name}`"
    return _value_fault(ensemble) if ensemble.bands else _facies_fault(ensemble)


def _facies_fault(ensemble: Results) -> str | None:
    if not ensemble.legend:
        return "its legend is empty"
    codes = [inactive_code(ensemble.legend), *(entry.code for entry in ensemble.legend)]
    if not all(np.isin(realization, codes).all() for realization in ensemble.facies):
        return "`facies` holds codes that are not in the legend"
    return None


def _value_fault(ensemble: Results) -> str | None:
    for band in ensemble.bands:
        if len(band.quantiles) < 2 or not (np.diff(band.quantiles) > 0).all():
            return "a band's quantiles do not rise"
    stated = ensemble.provenance.get("tolerance", [0] * len(ensemble.bands))
    if np.shape(stated) != (len(ensemble.bands),) or np.asarray(stated).dtype.kind not in "if":
        return "its provenance does not have one tolerance a band"
    active = ... if ensemble.active is None else ensemble.active
    if not all(np.isfinite(realization[active]).all() for realization in ensemble.values):
        return "`values` has an active cell with no number"
    return None
