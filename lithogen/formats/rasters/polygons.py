"""Boundaries and regions from Shapefiles, GeoPackages and GeoJSON.

A column of the grid belongs to a polygon that holds its centre. After the file's name and a colon,
a user may choose a layer, an attribute, and one value of it: `FILE:LAYER,ATTRIBUTE=VALUE`.
"""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats import crs
from lithogen.formats._limits import check_archive
from lithogen.formats._support import optional, reading
from lithogen.geology import Grid
from lithogen.geology.grid import ON_EDGE
from lithogen.messages import Caution, Note, Understood, first_few, quoted

NO_REGION = -1
_ENDINGS = (".shp", ".gpkg", ".geojson", ".json")
_PARTS_OF_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg")
_MARKS = re.compile(rb"\0\0\x27\x0a|SQLite format 3|(\xef\xbb\xbf)?\s*\{")
"""How a Shapefile, a GeoPackage and GeoJSON start."""
_NAMING = re.compile(r"(?i)(.*[_ ])?(name|region|zone|label|segment)(_?name)?")
"""Attributes that are taken to name a region."""
_BOOKKEEPING = re.compile(r"(?i)f?id|objectid.*|globalid|shape_.*|area|perimeter")
"""Attributes that GIS programs add by themselves."""
_SLIVER = 0.01
"""Two regions may share this much of the smaller one, as carelessly drawn neighbours do."""
_PIECES = 200
"""Before a feature is projected, its edges are cut to its size over this."""
_MOST_LISTED = 12


@dataclass(frozen=True)
class _Features:
    """The chosen features of one layer, in the grid's coordinates."""

    title: str
    layer: str
    shapes: NDArray[np.object_]
    attributes: dict[str, list[str]]
    """Each attribute's values as text, which is empty where a feature has none."""
    chosen: str
    """The attribute that the user named, if any."""
    example: str
    """What to write before an attribute's name, to choose it."""


def holds_polygons(path: Path) -> bool:
    """Tell a file of vector features from a raster."""
    with suppress(OSError, ValueError, zipfile.BadZipFile):  # The raster's reader reports these.
        with path.open("rb") as file:
            head = file.read(256)
        if head.startswith(b"PK\3\4"):
            return bool(_zipped(path))
        return bool(_MARKS.match(head)) or path.suffix.lower() in _ENDINGS + _PARTS_OF_A_SHAPEFILE
    return False


def boundary(path: Path, choice: str | None, grid: Grid, note: Note) -> NDArray[np.bool_]:
    """Find the columns that lie within any of a file's polygons, shaped (ny, nx)."""
    features = _read(path, choice or "", grid, note)
    if features.chosen and "=" not in (choice or ""):
        values = features.attributes[features.chosen]
        raise InputError(
            f"Say which polygons are the boundary, as in {features.example}{features.chosen}="
            f"{values[0]}. That attribute holds {_listed(values)}."
        )
    area = _area(features.shapes, features.title, note)
    inside = _within(area, _centres(grid))
    _check_covers(inside, area, features, grid, note)
    text = f"The boundary is the {len(features.shapes):,} feature(s) of {features.title}, which "
    text += f"hold the centres of {inside.sum():,} of the grid's {inside.size:,} columns."
    note(Understood(text, "Polygons", str(path)))
    return inside


def regions(
    path: Path, choice: str | None, grid: Grid, note: Note
) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    """Give each column's place among the regions' names, shaped (ny, nx), and those names."""
    import shapely

    features = _read(path, choice or "", grid, note)
    labels, named_by = _labels(features)
    areas = {
        name: _area(features.shapes[labels == name], f"{quoted(name)} in {features.title}", note)
        for name in sorted(set(labels.tolist()), key=_natural_order)
    }
    names, centres = list(areas), _centres(grid)
    index = np.full(grid.shape[-2:], NO_REGION, np.int32)
    # The smaller come later, so that a region within another keeps its columns.
    for name in sorted(names, key=lambda name: -areas[name].area):
        inside = _within(areas[name], centres)
        for other in np.unique(index[inside & (index != NO_REGION)]):
            _check_overlap(name, names[other], areas, features, note)
        index[inside] = names.index(name)
    whole = shapely.union_all(list(areas.values()))
    _check_covers(index != NO_REGION, whole, features, grid, note)
    used = np.unique(index[index != NO_REGION])
    kept = tuple(names[place] for place in used)
    text = f"The regions of {features.title} are named by {named_by}: {_listed(kept)}."
    if empty := [name for name in names if name not in kept]:
        text += f" Those with no column of the grid are left out: {_listed(empty)}."
    note(Understood(text, "Polygons", str(path)))
    index = np.where(index == NO_REGION, NO_REGION, np.searchsorted(used, index))
    return index.astype(np.int32), kept


def _read(path: Path, choice: str, grid: Grid, note: Note) -> _Features:
    """Read the features that the user chose, and take them to the grid's coordinates."""
    pyogrio, shapely = (optional(name, f"Reading {path}") for name in ("pyogrio", "shapely"))
    layers = _layers(path)
    layer, rest = _chosen_layer(path, list(layers), choice)
    title = f"layer {quoted(layer)} of {path}" if len(layers) > 1 else str(path)
    with _reading(path):
        stated, _, packed, columns = pyogrio.raw.read(layers[layer], layer=layer, force_2d=True)
        shapes = shapely.from_wkb(packed, on_invalid="fix")
    attributes = {
        str(name): [_as_text(value) for value in column.tolist()]
        for name, column in zip(stated["fields"], columns, strict=True)
    }
    chosen, kept = _chosen_features(rest, attributes, len(shapes), title)
    if not kept.any():
        raise InputError(f"{title} has no features. Save the layer's edits in the GIS.")
    # GDAL gives no shape, and no error, for each feature beyond where a Shapefile is cut short.
    blank = kept & (shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if blank.any():
        raise InputError(
            f"{blank.sum():,} feature(s) of {title} have no shape. Check that the file is whole, "
            "or delete them, as with Remove Null Geometries in QGIS."
        )
    return _Features(
        title,
        layer,
        _in_grid_system(shapes[kept], stated["crs"], grid, title, note),
        {name: np.array(values)[kept].tolist() for name, values in attributes.items()},
        chosen,
        f"{path}:{layer}," if len(layers) > 1 else f"{path}:",
    )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Keep GDAL's warnings and errors from the user, who gets one error that names the file."""
    with reading(path, "a Shapefile, a GeoPackage or GeoJSON"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _zipped(path: Path) -> list[str]:
    """List the files of features in a zip, but not the shadows that macOS adds."""
    with zipfile.ZipFile(path) as archive:
        members = map(PurePosixPath, archive.namelist())
    found = [m for m in members if m.suffix.lower() in _ENDINGS and not m.name.startswith(".")]
    # Beside anything else, a .json file is a description of it.
    is_alone = len(archive.namelist()) == 1
    return [str(member) for member in found if member.suffix.lower() != ".json" or is_alone]


def _layers(path: Path) -> dict[str, str]:
    """Find the layers that may hold areas, each with the name that GDAL opens its file by."""
    import pyogrio

    if path.suffix.lower() in _PARTS_OF_A_SHAPEFILE:
        raise InputError(f"{path} is only a part of a Shapefile. Give the .shp beside it.")
    with _reading(path):
        with path.open("rb") as file:
            head = file.read(256)
        if head.startswith(b"PK\3\4"):
            check_archive(path, str(path))
            files = [f"/vsizip/{{{path.absolute()}}}/{member}" for member in _zipped(path)]
        elif not _MARKS.match(head):
            raise ValueError("it starts as none of them does")
        else:
            files = [str(path.absolute())]
        has_index = any(path.with_suffix(ending).exists() for ending in (".shx", ".SHX"))
        if path.suffix.lower() == ".shp" and not has_index:
            raise InputError(
                f"{path} has no .shx beside it. A Shapefile is several files: copy its .shx, .dbf "
                "and .prj too."
            )
        found = [(*layer, file) for file in files for layer in pyogrio.list_layers(file)]
    shaped = [(name, file) for name, kind, file in found if kind and "Point" not in kind]
    if not shaped:
        raise InputError(f"{path} holds no polygons and no lines. Give a layer of polygons.")
    if len(dict(shaped)) < len(shaped):
        raise InputError(f"{path} holds several layers of one name. Unpack it, and give one.")
    return dict(shaped)


def _chosen_layer(path: Path, layers: list[str], choice: str) -> tuple[str, str]:
    """Split what follows the colon into a layer and the rest."""
    for layer in sorted(layers, key=len, reverse=True):
        if match := re.fullmatch(rf"(?i){re.escape(layer)}(?:,(.*))?", choice):
            return layer, match[1] or ""
    if len(layers) > 1:
        raise InputError(
            f"{path} has the layers {_listed(layers)}. Choose one, as in {path}:{layers[0]}, and "
            "put any attribute after it and a comma."
        )
    return layers[0], choice


def _chosen_features(
    choice: str, attributes: dict[str, list[str]], count: int, title: str
) -> tuple[str, NDArray[np.bool_]]:
    """Read `ATTRIBUTE` or `ATTRIBUTE=VALUE`, and give the attribute and the features it keeps."""
    word, equals, value = (part.strip() for part in choice.partition("="))
    if not choice:
        return "", np.ones(count, bool)
    alike = [name for name in attributes if name.casefold() == word.casefold()]
    if not alike:
        raise InputError(
            f"{title} has no layer or attribute {quoted(word)}. Its attributes are "
            f"{_listed(attributes) or 'none'}."
        )
    name = word if word in alike else alike[0]
    if not equals:
        return name, np.ones(count, bool)
    wanted = np.array([own.casefold() == value.casefold() for own in attributes[name]], bool)
    if not wanted.any():
        raise InputError(
            f"No feature of {title} has {quoted(value)} as its {quoted(name)}. Choose from "
            f"{_listed(attributes[name])}."
        )
    return name, wanted


def _as_text(value: object) -> str:
    """Spell an attribute's value. A column of whole numbers with a gap comes as floats."""
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else " ".join(str(value).split())


def _in_grid_system(
    shapes: NDArray[np.object_], stated: str | None, grid: Grid, title: str, note: Note
) -> NDArray[np.object_]:
    """Project the shapes to the grid's coordinate system, or say why they stay as they are."""
    import shapely

    points = shapely.get_coordinates(shapes)
    if not np.isfinite(points).all():
        raise InputError(f"{title} has corners with no finite position. Mend it in a GIS.")
    own = crs.system(stated) if stated else None
    # GDAL takes any GeoJSON for degrees, though many programs write their own coordinates in it.
    if own and not (own.is_projected or (own.is_geographic and crs.may_be_degrees(points))):
        own = None
    meets_grid = shapely.box(*shapely.total_bounds(shapes)).intersects(_outline(grid))
    if own is None and (meets_grid or not crs.may_be_degrees(points) or not grid.crs):
        text = f"{title} states no coordinate system, and was taken to be in the grid's."
        note(Understood(text, "Polygons", title))
        return shapes
    if own is None:
        own = crs.system(crs.WGS84)
        problem = f"{title} states no coordinate system, and was taken for degrees of WGS 84."
        note(Caution(problem, "If its datum is another, save it with its system, as in a .prj."))
    if not grid.crs:
        if own.is_projected:
            text = f"{title} is in {crs.title(own)}. The grid was taken to be in that system too."
            note(Understood(text, "Polygons", title))
        elif meets_grid:
            problem = f"{title} should be in degrees, but its coordinates were used as lengths."
            note(Caution(problem, f"They lie on the grid. If they are degrees: {crs.STATE_IT}"))
        else:
            raise InputError(f"{title} is in degrees of longitude and latitude. {crs.STATE_IT}")
        return shapes
    target = crs.system(grid.crs)
    if crs.is_same(own, target):
        return shapes
    text = f"Projected {title} from {crs.title(own)} to {crs.title(target)}."
    note(Understood(text, "Polygons", title))
    # A long straight edge, such as a licence's along a parallel, is a curve in another system.
    sizes = np.ptp(shapely.bounds(shapes).reshape(-1, 2, 2), axis=1).max(axis=1)
    dense = shapely.segmentize(shapes, np.where(sizes > 0, sizes / _PIECES, 1))
    return shapely.transform(dense, lambda xy: crs.transformed(xy, own, target, title, note))


def _labels(features: _Features) -> tuple[NDArray[np.str_], str]:
    """Give the name of each feature's region, and say where the names come from."""
    filled = [name for name, values in features.attributes.items() if any(values)]
    own = [name for name in filled if not _BOOKKEEPING.fullmatch(name)]
    likely = [name for name in own if _NAMING.fullmatch(name)] or own
    likely = likely or [name for name in filled if name.casefold() == "id"]
    if features.chosen or len(likely) == 1:
        attribute = features.chosen or likely[0]
        labels = features.attributes[attribute]
        if "" in labels:
            raise InputError(
                f"{labels.count(''):,} feature(s) of {features.title} have no {quoted(attribute)}, "
                "which names the regions. Fill it in, or choose another attribute after a colon."
            )
        return np.array(labels), f"the attribute {quoted(attribute)}"
    if len(features.shapes) == 1:
        return np.array([features.layer]), "the layer"
    if not likely:
        return np.arange(1, len(features.shapes) + 1).astype(str), "the features' order"
    samples = [f"{quoted(name)} ({_listed(features.attributes[name], 2)})" for name in own]
    raise InputError(
        f"Say which attribute of {features.title} names the regions, as in "
        f"{features.example}{likely[0]}. It has {first_few(samples, _MOST_LISTED)}."
    )


def _area(shapes: NDArray[np.object_], title: str, note: Note) -> Any:
    """Join polygons, and what closed lines surround, into one area."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shapes))  # A collection may hold multipolygons.
    polygons, lines = (parts[shapely.get_dimensions(parts) == n] for n in (2, 1))
    if len(polygons) + len(lines) < len(parts):
        raise InputError(f"{title} holds points, which have no area. Give polygons alone.")
    if not shapely.is_valid(polygons).all():
        reason = shapely.is_valid_reason(polygons[~shapely.is_valid(polygons)][0])
        problem = f"A polygon of {title} is not valid ({reason}), and was mended."
        note(Caution(problem, "Check its outline there, as with Check Validity in QGIS."))
        polygons = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    if len(lines):
        linework = shapely.union_all(lines)
        loose = shapely.polygonize_full(shapely.get_parts(linework))[2]
        if not loose.is_empty:
            x, y = shapely.get_coordinates(shapely.line_merge(loose.geoms))[0]
            raise InputError(
                f"{title} has a line that does not close, near ({x:.8g}, {y:.8g}). Close it, or "
                "give polygons."
            )
        text = (
            f"The closed lines of {title} were taken for outlines, and any within them for holes."
        )
        note(Understood(text, "Polygons", title))
        polygons = np.append(polygons, shapely.build_area(linework))
    return shapely.union_all(polygons)


def _centres(grid: Grid) -> NDArray[np.float64]:
    """Give the columns' centres, moved by a hair so that none lies on an edge of two polygons."""
    return grid.columns() + ON_EDGE * min(grid.cell[:2]) * np.array([1, np.sqrt(0.5)])


def _within(area: Any, points: NDArray[np.float64]) -> NDArray[np.bool_]:
    import shapely

    shapely.prepare(area)
    return shapely.contains_xy(area, points[..., 0], points[..., 1])


def _outline(grid: Grid) -> Any:
    """Make a polygon around all the grid's columns."""
    import shapely

    nodes = grid.nodes()
    return shapely.multipoints(np.r_[nodes[0], nodes[-1], nodes[:, 0], nodes[:, -1]]).convex_hull


def _check_overlap(
    smaller: str, larger: str, areas: dict[str, Any], features: _Features, note: Note
) -> None:
    """Let a region lie within another, or share a sliver with it. Refuse any other overlap."""
    own, other = areas[smaller], areas[larger]
    shared = own.intersection(other).area
    pair = f"In {features.title}, {quoted(smaller)}"
    if shared > (1 - _SLIVER) * own.area and shared < (1 - _SLIVER) * other.area:
        text = f"{pair} lies within {quoted(larger)}, which was taken to be the rest."
        note(Understood(text, "Polygons", features.title))
    elif shared < _SLIVER * own.area:
        text = f"{pair} shares a sliver with {quoted(larger)}, and takes the columns in it."
        note(Understood(text, "Polygons", features.title))
    else:
        raise InputError(
            f"{pair} shares {shared / own.area:.0%} of its area with {quoted(larger)}, and a cell "
            "is in one region. Cut one out of the other, or take one at a time, as in "
            f"{features.example}{features.chosen or 'ATTRIBUTE'}={smaller}."
        )


def _check_covers(
    inside: NDArray[np.bool_], area: Any, features: _Features, grid: Grid, note: Note
) -> None:
    """Refuse polygons that miss the grid, and tell of any part of them that lies beyond it."""
    import shapely

    outline = _outline(grid)
    if not inside.any():
        spans = [
            "x {0:.7g} to {2:.7g}, y {1:.7g} to {3:.7g}".format(*bounds)
            for bounds in (shapely.total_bounds(features.shapes), outline.bounds)
        ]
        fix = "Check that it states its coordinate system rightly." if grid.crs else crs.STATE_IT
        if area.intersects(outline):
            fix = "Give larger polygons, or smaller cells."
        raise InputError(
            f"{features.title} holds the centre of no cell: it spans {spans[0]}, and the grid "
            f"{spans[1]}. {fix}"
        )
    if (beyond := area.difference(outline).area / area.area) > _SLIVER:
        text = f"{beyond:.0%} of the area of {features.title} lies beyond the grid."
        note(Understood(text, "Polygons", features.title))


def _natural_order(name: str) -> list[Any]:
    """Sort "Block 2" before "Block 10"."""
    return [
        (len(part), part) if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", name)
    ]


def _listed(values: Iterable[str], most: int = _MOST_LISTED) -> str:
    return first_few([quoted(value) for value in dict.fromkeys(values)], most)
