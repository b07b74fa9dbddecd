"""Each member's volumes, summed over its cells.

With V the part of a cell's volume that is above the contact, and N = 1 in net rock and else 0:

    bulk = V        pore = V porosity          oil = V N porosity (1 - Sw) / Bo
    net  = V N      net_pore = V N porosity
"""

from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from lithogen.errors import InputError
from lithogen.geology import CornerPointGrid, Facies, Grid
from lithogen.geology.neighbours import Neighbours
from lithogen.messages import Caution, Note, Understood, first_few, log_note, quoted
from lithogen.number_text import number
from lithogen.uncertainty import draws
from lithogen.volume_keywords import FLUIDS
from lithogen.volumetrics.parts import WHOLE, BulkVolumes, Fluid, Parts, uncertain_fluids
from lithogen.volumetrics.rock import EnsembleOrPath, Net, Rock, Values
from lithogen.volumetrics.table import Volumes

ByPart = float | str | Mapping[Any, float | str]
_NET_VOLUMES = ("net", "net_pore", "oil")
"""Those that have a connected part."""


def volumes(
    ensemble: EnsembleOrPath,
    *,
    contact: ByPart | None = None,
    water_saturation: ByPart | None = None,
    volume_factor: ByPart | None = None,
    reservoir: Sequence[str | int] | str | None = None,
    cutoff: Mapping[str, float | str] | None = None,
    regions: Any = None,
    connected_to: Sequence[str] | str | None = None,
    rank_by: str | None = None,
    progress: bool = False,
    note: Note = log_note,
    **rock: Any,
) -> Volumes:
    """Compute each member's bulk, net and pore volume, by zone, region and facies.

    A keyword that is left out has the value in the [volumes] table of the ensemble's case.

    Parameters
    ----------
    ensemble : Ensemble or path
    contact : number, str or dict, optional
        Count only what lies above this depth, which is minus the elevation. It may be a
        distribution, such as "uniform:1670:1690", from which each member draws. A dict gives one
        for each zone, region or "ZONE/REGION", and "*" stands for all others.
    water_saturation, volume_factor : number, str or dict, optional
        In the same forms, and the saturation by facies too. Together they give oil in place. The
        saturation may instead be the ensemble's property "water_saturation".
    reservoir : sequence of str or int, optional
        The facies that are net. By default, all but each model's first and its overprints.
    cutoff : dict, optional
        The least value of a property in net rock, or its greatest as text such as "<0.4". Without
        `reservoir`, any facies within these limits is net.
    regions : path or array, optional
        Polygons, a map of codes, or a property of a grid, as "FILE:NAME".
    connected_to : sequence of str, optional
        Also count the net rock that is connected to any of these wells above the contact.
        "NAME=X,Y" is a new, vertical well.
    rank_by : str, optional
        The volume that names the P90, P50 and P10 members. By default, the last of the table.
    progress : bool
        Show a progress bar on a terminal.
    note : callable
        Takes each note and warning. By default it is logged.
    **rock
        `porosity`, `permeability`, `conductivity`, `kv_kh`, `rock_range` and a map's `layer`, as
        for `Ensemble.save`, where the ensemble lacks them.

    Returns
    -------
    Volumes
        Print it for a summary. `totals` and `by_part` have the numbers, `percentiles` the P90, P50
        and P10 members, and `save` writes the tables and the plot.

    Raises
    ------
    InputError
        If a contact has the wrong sign or leaves nothing, a name is unknown, or oil in place is
        asked of an ensemble without porosity.

    Examples
    --------
    >>> grid = {"size": [10, 10, 4], "origin": [0, 0, -1520], "cell": [50, 50, 5]}
    >>> case = {"grid": grid, "zones": {"All": {"fill": "sand"}}}
    >>> study = lithogen.run(case | {"output": {"porosity": {"sand": 0.25}}}, n=1)
    >>> found = lithogen.volumes(study, contact=1508, water_saturation=0.2, volume_factor=1.25)
    >>> [round(found.totals[name][0]) for name in ("bulk", "pore", "oil")]
    [2000000, 500000, 320000]
    """
    given = {
        "contact": contact,
        "water_saturation": water_saturation,
        "volume_factor": volume_factor,
        "reservoir": reservoir,
        "cutoff": cutoff,
        "regions": regions,
        "connected_to": connected_to,
        "rank_by": rank_by,
    }
    members = Rock(ensemble, rock)
    results = members.results
    keywords = {**results.volumes, **{k: value for k, value in given.items() if value is not None}}
    counter = _Counter(members, keywords, note)
    ranked = keywords.get("rank_by", counter.names[-1])
    if ranked not in counter.names:
        known = ", ".join(counter.names)
        raise InputError(f"`rank_by` is one of {known}, not {quoted(ranked)}.", "rank_by")
    positions = tqdm(
        range(len(results)), "Volumes", leave=False, disable=None if progress else True
    )
    sums = [counter.sums(position) for position in positions]
    counter.review(note)
    earlier = uncertain_fluids(results.volumes)
    drawn = {name: values for name, values in results.drawn.items() if name not in earlier}
    return Volumes(
        results.members,
        counter.parts.zones,
        counter.parts.regions,
        tuple(facies.name for facies in results.legend) or (WHOLE,),
        {name: np.array([one[name] for one in sums]) for name in counter.names},
        drawn | counter.drawn,
        ranked,
        members.grid.unit,
    )


def case_keywords(
    table: Mapping[str, Any], grid: Grid, legend: Sequence[Facies], note: Note
) -> dict[str, Any]:
    """Check a case's [volumes] before any member is drawn, and give it as `Results.volumes`."""
    stored = dict(table)
    if isinstance(regions := table.get("regions"), str | PathLike):
        stored["regions"] = fspath(Path(regions).absolute())
    elif regions is not None:
        stored["regions"] = np.asarray(regions).tolist()
    if table and len(grid.size) == 3:
        solid = CornerPointGrid.of(grid)
        fluids = _fluids(table, Parts(grid, solid, solid.solid, regions, note), legend)
        if "contact" in fluids:
            BulkVolumes(solid, solid.solid).check(fluids["contact"], note)
    return stored


def _fluids(
    keywords: Mapping[str, Any], parts: Parts, legend: Sequence[Facies]
) -> dict[str, Fluid]:
    fluids = {
        name: Fluid(name, keywords[name], parts, legend if name == "water_saturation" else ())
        for name in FLUIDS.names
        if name in keywords
    }
    factors = fluids["volume_factor"].stated.values() if "volume_factor" in fluids else ()
    if any(factor.median <= 0 for factor in factors):
        raise InputError("`volume_factor` must be above 0, as 1.2 is.", "volume_factor")
    return fluids


class _Counter:
    """Checks what is asked, and then sums one member at a time. Arrays hold the active cells."""

    def __init__(self, rock: Rock, keywords: Mapping[str, Any], note: Note) -> None:
        self._rock, results = rock, rock.results
        self.parts = Parts(results.grid, rock.grid, rock.active, keywords.get("regions"), note)
        self._fluids = _fluids(keywords, self.parts, results.legend)
        self.drawn = {
            name: results.drawn[name]
            if results.distributions.get(name) == distribution
            else draws(distribution, name, results.seeds)
            for name, distribution in uncertain_fluids(keywords).items()
        }
        """Each member's fluids. Stored ones come first, since history matching moves them."""
        self._net = Net(rock, keywords.get("reservoir"), keywords.get("cutoff"))
        self._net.explain(note)
        self._bulk = BulkVolumes(rock.grid, rock.active)
        self._above: tuple[Any, NDArray[np.float64]] = None, self._bulk.whole
        """The last member's contacts and volumes, which the next one often has too."""
        if not rock.has_elevations:
            if "contact" in self._fluids:
                raise InputError("A map has no depths for a `contact`. Give `layer`.", "contact")
            note(Understood("The map is one unit thick. Give its own with `layer`.", "Grid"))
        if "contact" in self._fluids:
            self._bulk.check(self._fluids["contact"], note)
        self._properties = self._needed(note)
        self.names = ["bulk", "net"]
        if "porosity" in self._properties:
            self.names += ["pore", "net_pore"]
        if "volume_factor" in self._fluids:
            self.names.append("oil")
        self._wells = _well_cells(keywords.get("connected_to", ()), rock)
        self._dry = set(self._wells)
        """The wells that have met no net rock above the contact so far."""
        self._neighbours = Neighbours(rock.grid)
        if self._wells:
            self.names += [f"connected_{name}" for name in self.names if name in _NET_VOLUMES]

    def _needed(self, note: Note) -> list[str]:
        """List the properties that the volumes need. Raises InputError if oil lacks any."""
        fluids, has = self._fluids.keys(), self._rock.names
        if "porosity" not in has:
            way = "Give `porosity`, or add it to the case."
            if fluids - {"contact"}:
                raise InputError(f"Oil in place needs a porosity, and there is none. {way}")
            note(Caution("The ensemble has no porosity, so there is no pore volume.", way))
            return []
        if "volume_factor" not in fluids:
            if "water_saturation" in fluids:
                raise InputError("Oil in place needs `volume_factor` too.", "volume_factor")
            return ["porosity"]
        if "water_saturation" in fluids:
            return ["porosity"]
        if "water_saturation" not in has:
            raise InputError("Oil in place needs `water_saturation` too.", "water_saturation")
        return ["porosity", "water_saturation"]

    def sums(self, position: int) -> Values:
        """Sum a member's volumes into arrays shaped (zones, regions, facies)."""
        rock, part = self._rock, self.parts.index
        values = rock.values(position, [*self._properties, *self._net.names])
        for name in self._properties:
            if (most := values[name].max()) > 1:
                raise InputError(
                    f"The ensemble's {name} reaches {most:.4g}. It must be a fraction."
                )
        facies = rock.facies(position)
        is_net, facies = self._net.cells(facies, values)[rock.active], facies[rock.active]
        own = {name: drawn[position] for name, drawn in self.drawn.items()}
        fluids = {name: fluid.of_member(own) for name, fluid in self._fluids.items()}
        if "contact" in fluids and not np.array_equal(fluids["contact"], self._above[0]):
            self._above = fluids["contact"], self._bulk.above(fluids["contact"][part, 0])
        bulk = self._above[1]
        cells = {"bulk": bulk, "net": bulk * is_net}
        if "pore" in self.names:
            cells["pore"] = bulk * values["porosity"][rock.active]
            cells["net_pore"] = cells["pore"] * is_net
        if "oil" in self.names:
            if "water_saturation" in fluids:
                water = fluids["water_saturation"][part, facies]
            else:
                water = values["water_saturation"][rock.active]
            cells["oil"] = cells["net_pore"] * (1 - water) / fluids["volume_factor"][part, 0]
        if self._wells:
            joined = self._connected(cells["net"] > 0)
            cells |= {f"connected_{n}": cells[n] * joined for n in _NET_VOLUMES if n in cells}
        shape = len(self.parts.zones), len(self.parts.regions), len(rock.results.legend) or 1
        bins = part * shape[2] + facies
        return {n: np.bincount(bins, v, np.prod(shape)).reshape(shape) for n, v in cells.items()}

    def _connected(self, is_pay: NDArray[np.bool_]) -> NDArray[np.bool_]:
        active = self._rock.active
        pay = np.zeros_like(active)
        pay[active] = is_pay
        bodies = self._neighbours.bodies(pay)
        met = {name: bodies[*cells.T] for name, cells in self._wells.items()}
        self._dry -= {name for name, found in met.items() if found.any()}
        return is_pay & np.isin(bodies[active], np.concatenate(list(met.values())))

    def review(self, note: Note) -> None:
        """Warn of the wells that added nothing in any member."""
        if self._dry:
            problem = "Some wells meet no net rock above the contact, so nothing connects to them."
            note(Caution(problem, "Check `connected_to` and `reservoir`.", sorted(self._dry)))


def _well_cells(wells: Any, rock: Rock) -> dict[str, NDArray[np.intp]]:
    """Find the (k, j, i) of the cells of each well."""
    logged, grid, found = rock.results.wells, rock.results.grid, {}
    names = np.array(logged.names if logged else (), str)
    for well in map(str, [wells] if np.ndim(wells) == 0 else wells):
        name, _, place = well.rpartition("=")
        xy = [value for word in place.split(",") if (value := number(word.strip())) is not None]
        if logged and well and well in names:
            cells = grid.locate(logged.points[names == well])[0]
            found[well] = np.pad(cells, ((0, 0), (3 - len(grid.size), 0)))
        elif name and len(xy) == 2:
            found[name] = _vertical_well(name, xy, rock.grid)
        else:
            known = first_few([one for one in dict.fromkeys(names.tolist()) if one], 12)
            raise InputError(
                f"There is no well {quoted(well)} in the ensemble, whose named wells are "
                f"{known or 'none'}. Give one of those, or a new one as NAME=X,Y.",
                "connected_to",
            )
    return found


def _vertical_well(name: str, xy: Sequence[float], grid: CornerPointGrid) -> NDArray[np.intp]:
    """Find the cells on a vertical line, at four points for each thinnest layer."""
    low, high = grid.bounds()[:, 2]
    count = int(np.clip(4 * (high - low) / np.diff(grid.layer_heights()).min(), 2, 100_000))
    cells, inside = grid.locate([(*xy, z) for z in np.linspace(low, high, count)])
    if not inside.any():
        raise InputError(
            f"Well {quoted(name)}, at ({xy[0]:.10g}, {xy[1]:.10g}), is outside the grid. Check its "
            "coordinates.",
            "connected_to",
        )
    return np.unique(cells[inside], axis=0)
