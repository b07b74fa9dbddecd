"""The ensemble: equally likely realizations, and the short cuts that save and show them."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lithogen.formats import npz
from lithogen.formats.writers import dispatch, maps, netcdf
from lithogen.messages import Note, log_note
from lithogen.properties.members import Properties
from lithogen.results.contents import Results

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Ensemble(Results):
    """Equally likely realizations on one grid. A `Model` makes one, and `load` reads one.

    Parameters
    ----------
    cells : array
        `facies` or `values`, whichever the model draws.
    grid : Grid
    legend : tuple of Facies
        Empty for a continuous model.
    latents : Latents
        What the realizations were generated from. A study's are in its `zones`.
    wells : Wells or Measurements, optional
        As they were blocked on the grid.
    active : array of bool, optional
    diagnostics : mapping
        Named figures with one value a realization.
    provenance : mapping
        JSON values: the model and its checksum, the method, the backend, the seed and so on.
        It is a record, and changing it changes nothing else.
    warnings : tuple of str
        What may be wrong with the results, and what to do.
    bands : tuple of Band
        Empty for a facies model.
    data : mapping
        All else that it was conditioned on, such as the azimuth and any maps.
    notes : tuple of str
        How the input was understood. Unlike `warnings`, they ask for no action.
    members : array of int
        Each realization's lasting number, which names its files.
    seeds : array of int, shaped (n, 2)
        Each member's seed: that of the run that first drew it, and its number in that run. It
        decides the member's rock, and stays with it through every update.
    zones : tuple
        From the top down, each with its `name`, `grid`, `model`, `request` and `latents`, or a
        `fill`. One model's ensemble has one zone. A zone's wells and data are in its model's
        facies codes, and its `codes` take those to the ensemble's.
    history : tuple of mapping
        The misfit before each step of history matching, and the members that it left out.
    rock : mapping
        The distributions that `properties` are drawn from.
    volumes : mapping
        The case's [volumes], which `lithogen.volumes` takes as its defaults.
    study : optional
        What a zone remembers of the study that it was taken from.
    drawn : mapping
        What each member drew from its case's distributions, by names such as "Lower.azimuth".
    distributions : mapping
        What each of those numbers was drawn from.
    petrophysics : optional
        The blocked logs and the fitted models that `properties` are drawn from.

    Examples
    --------
    >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4)
    >>> len(ensemble), ensemble.facies.shape
    (4, (4, 16, 32))
    """

    @property
    def properties(self) -> Mapping[str, NDArray[np.float32]]:
        """The rock properties that its case gave, such as "porosity", each shaped like `facies`.

        A property is computed when it is asked for. Inactive cells hold 0.
        """
        return Properties(self)

    def save(
        self, path: str | PathLike[str], *, note: Note = log_note, **settings: Any
    ) -> list[Path]:
        """Write the ensemble in the format that the extension names.

        Parameters
        ----------
        path : str or path
            Only `.npz` keeps everything, and `.png` is an overview picture.
        note : callable
            Takes each warning about the files. By default it is logged.
        **settings
            Some formats take `porosity`, `permeability`, `conductivity`, `kv_kh`, `rock_range`,
            `layer`, `flip_y` or `epsg`; see `docs/outputs.md`. `properties` lists which of its own
            to write; by default all, if its case has [properties].

        Returns
        -------
        list of Path
            The files that were written.

        Raises
        ------
        InputError, OutputError
            If a setting does not suit the format, or a file cannot be written.

        Examples
        --------
        >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4)
        >>> [path.name for path in ensemble.save("maps.gslib")]
        ['maps.gslib']
        """
        path = Path(path)
        if path.suffix.lower() != ".png":
            return dispatch.write_ensemble(self, path, note=note, **settings)
        from lithogen.report import write_overview

        dispatch.check_output(path, self.legend, self.bands, self.grid, len(self), **settings)
        write_overview(self, path)
        return [path]

    def save_maps(
        self,
        path: str | PathLike[str] | Sequence[str | PathLike[str]],
        only: str | Sequence[str] = (),
        *,
        note: Note = log_note,
        **settings: Any,
    ) -> list[Path]:
        """Write maps for a GIS: the members' mean and spread, for each zone and for all together.

        Parameters
        ----------
        path : path or list of paths
            A `.tif`, `.irap` or `.gri`. Each map adds its own name to it; see `docs/gis.md`.
        only : str or list of str, optional
            Any of "probability", "thickness", "value", "transmissivity", "kh" and "pore_volume".
            By default, all that the ensemble allows.
        note : callable
            Takes each message about the files. By default it is logged.
        **settings
            `epsg`, and rock such as `conductivity` for an ensemble that has none, as for `save`.

        Returns
        -------
        list of Path
            The files that were written.

        Raises
        ------
        InputError, OutputError
            If the ensemble lacks what a map needs, or a file cannot be written.

        Examples
        --------
        >>> ensemble = lithogen.load("channels3d").sample((16, 16, 8), n=2)
        >>> paths = ensemble.save_maps("site.tif", "transmissivity", conductivity={0: 0.1, 1: 20})
        >>> [path.name for path in paths]
        ['site_transmissivity_mean.tif', 'site_transmissivity_sd.tif']
        """
        return maps.write_maps(self, path, only, note=note, **settings)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Ensemble":
        """Read an ensemble that any release saved.

        Parameters
        ----------
        path : str or path
            An `.npz` file.

        Returns
        -------
        Ensemble

        Raises
        ------
        InputError
            If the file is no ensemble, or a later release wrote it.

        Examples
        --------
        >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4)
        >>> len(lithogen.Ensemble.load(ensemble.save("maps.npz")[0]))
        4
        """
        return read_ensemble(path)

    def to_xarray(self) -> "xarray.Dataset":
        """The realizations and their summary maps, with the cells' centres as coordinates.

        Returns
        -------
        xarray.Dataset

        Raises
        ------
        LithogenError
            If xarray is not installed.

        Examples
        --------
        >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4)
        >>> ensemble.to_xarray().facies.dims
        ('realization', 'y', 'x')
        """
        return netcdf.to_xarray(self)

    def plot(self) -> dict[str, "Figure"]:
        """Draw the report's figures.

        Returns
        -------
        dict of matplotlib.figure.Figure
            By the names in `docs/report.md`.

        Examples
        --------
        >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4)
        >>> ensemble.plot()["probability"].savefig("probability.png")
        """
        from lithogen.report import plot

        return plot(self)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one self-contained HTML page.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Path

        Raises
        ------
        OutputError
            If the file cannot be written.

        Examples
        --------
        >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4)
        >>> ensemble.report("report.html").name
        'report.html'
        """
        from lithogen.report import write_report

        dispatch.check_path(Path(path))
        write_report(self, path)
        return Path(path)


def read_ensemble(path: str | PathLike[str], scratch: Path | None = None) -> Ensemble:
    """Read an `.npz` that `write_ensemble` wrote.

    Parameters
    ----------
    path : str or path
    scratch : Path, optional
        A folder in which large arrays are unpacked into nameless files, and not into memory.

    Returns
    -------
    Ensemble

    Raises
    ------
    InputError
        If the file is no ensemble, or a later release wrote it.

    Examples
    --------
    >>> ensemble = lithogen.load("strebelle").sample((32, 16), n=4)
    >>> len(lithogen.formats.read_ensemble(ensemble.save("maps.npz")[0]))
    4
    """
    return npz.read(path, Ensemble, scratch)
