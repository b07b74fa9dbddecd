"""The Python API: load a model, and ask it for ensembles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from lithogen import keywords, messages
from lithogen.conditioning.residual.legend import checked_legend
from lithogen.ensemble import Ensemble
from lithogen.errors import InputError
from lithogen.execution import legend, matching, revision
from lithogen.execution import spool as spooling
from lithogen.execution.distributions import at_medians
from lithogen.execution.drawing import Task, draw
from lithogen.execution.local import Local
from lithogen.execution.local import describe as describe
from lithogen.execution.requesting import read_request
from lithogen.execution.source import Source
from lithogen.execution.variation import Choice, Variation
from lithogen.formats._support import optional
from lithogen.geology import Band, Facies, Grid, Latents, ModelInfo, Request
from lithogen.geology.variable import Variable
from lithogen.messages import Journal, Note, log_note
from lithogen.models import DEFAULT
from lithogen.models.gaussian import open_model
from lithogen.results.zone import ZoneResults

if TYPE_CHECKING:
    import distributed

_Path = str | PathLike[str]


class Model:
    """A learned geology. Get one from `lithogen.load`, `lithogen.train` or a server's `Client`.

    Parameters
    ----------
    source : Source
        Where realizations are drawn: this process, a server or a cluster.

    Examples
    --------
    >>> model = lithogen.load("fluvial")
    >>> model.name, model.info.axes
    ('fluvial', 2)
    """

    def __init__(self, source: Source) -> None:
        self.source = source

    @property
    def info(self) -> ModelInfo:
        """Besides the properties below: its `checksum`, `axes`, `backend` and any `fixed_size`."""
        return self.source.info

    @property
    def name(self) -> str:
        """What requests and stored ensembles call it."""
        return self.info.name

    @property
    def legend(self) -> tuple[Facies, ...]:
        """The model's facies: codes, names and proportions in the training data."""
        return self.info.legend

    @property
    def bands(self) -> tuple[Band, ...]:
        """A continuous model's variable or colours, with their ranges. It has no `legend`."""
        return self.info.bands

    def __repr__(self) -> str:
        backend = self.info.backend
        return f"<Model {self.name} on {backend}>" if backend else f"<Model {self.name}>"

    def condition(
        self,
        wells: object,
        grid: Grid | Sequence[int] | None = None,
        n: int = 100,
        seed: int = 0,
        *,
        start: int = 0,
        method: str = "default",
        options: Mapping[str, float] | None = None,
        tolerance: float | None = None,
        active: ArrayLike | _Path | None = None,
        bad_rows: str = "refuse",
        spool: _Path | None = None,
        resume: bool = False,
        progress: bool = False,
        note: Note = log_note,
        **data: Any,
    ) -> Ensemble:
        """Draw realizations that honour every well.

        Parameters
        ----------
        wells : Wells, Measurements, path, DataFrame or rows of (x, y[, z], facies)
            A continuous model takes values in place of the facies. `read_wells` has options for
            files that need them.
        grid : Grid or its size, optional
            By default, a grid is fitted around the wells.
        n, seed, start : int
            Realizations `start` to `start + n - 1` are drawn. Each depends on the seed and its own
            number, and not on `n` or `start`.
        method : str
        options : mapping, optional
            The search and its settings. See `docs/conditioning.md`.
        tolerance : float, optional
            How far a continuous model may be from a measured value: by default 1% of its range.
        active : array or path, optional
            A mask that is above zero in the cells to model.
        bad_rows : {"refuse", "skip", "trim"}
            What becomes of the bad rows of any table that is read here, as for `read_wells`.
        spool : path, optional
            A folder that takes the realizations as they finish. The ensemble reads them from there.
        resume : bool
            Go on from what the spool holds.
        progress : bool
            Show a progress bar on a terminal.
        note : callable
            Takes a message on what was skipped or assumed in the files. By default it is logged.
        **data
            `azimuth`, `model_cell` and `scale` give the bodies a direction and a size; see
            `docs/placement.md`. `proportion`, `probability_map`, `soft_points`, `soft_facies`,
            `soft_neutral` and `trend` say where each facies is likely, and `reliability` how far
            to trust each log. `connect` and `disconnect` say which wells lie in one body.
            A direction, a size or a proportion may be a distribution, such as "uniform:120:180".
            `residual`, `overprints`, `belts` and `legend` add Gaussian fields; see
            `docs/residual.md`. A keyword that takes an array or a table takes a path too.

        Returns
        -------
        Ensemble

        Raises
        ------
        InputError
            If a file cannot be read, or the data do not fit the grid, the model or each other.

        Examples
        --------
        >>> model = lithogen.load("fluvial")
        >>> ensemble = model.condition([(10, 20, 1), (40, 7, 0)], (64, 48), n=2, azimuth=45)
        >>> ensemble.facies[:, 20, 10].tolist()
        [1, 1]
        """
        search = {"method": method, "options": options, "tolerance": tolerance, "active": active}
        search["bad_rows"] = bad_rows
        task, said = self._task(wells, grid, n, seed, start=start, note=note, **search, **data)
        if task.variation:
            task.check()
        return self._draw(task, said, spool, resume, progress)

    def prepare(
        self,
        wells: object,
        grid: Grid | Sequence[int] | None = None,
        n: int = 100,
        seed: int = 0,
        **keywords: Any,
    ) -> Callable[..., Ensemble]:
        """Read and check everything that `condition` would, and draw nothing yet.

        Parameters
        ----------
        wells, grid, n, seed, **keywords
            As for `condition`, but for `spool`, `resume` and `progress`.

        Returns
        -------
        callable
            Takes those three keywords, and draws the ensemble.

        Raises
        ------
        InputError
            As `condition` does.

        Examples
        --------
        >>> draw = lithogen.load("fluvial").prepare([(10, 20, 1)], (64, 48), n=2)
        >>> len(draw())
        2
        """
        task, said = self._task(wells, grid, n, seed, **keywords)
        task.check()
        return partial(self._draw, task, said)

    def sample(
        self, grid: Grid | Sequence[int] | None = None, n: int = 100, seed: int = 0, **more: Any
    ) -> Ensemble:
        """Draw realizations without wells.

        Parameters
        ----------
        grid : Grid or its size, optional
            By default 128 x 128, or 64 x 64 x 64, or the size of a fixed-size model.
        n, seed, **more
            As for `condition`.

        Returns
        -------
        Ensemble

        Raises
        ------
        InputError
            As `condition` does.

        Examples
        --------
        >>> lithogen.load("fluvial").sample((64, 48), n=2).facies.shape
        (2, 48, 64)
        """
        return self.condition(None, grid, n, seed, **more)

    def decode(
        self,
        latents: Latents | Ensemble,
        grid: Grid | Sequence[int] | None = None,
        wells: object = None,
        *,
        tolerance: float | None = None,
        active: ArrayLike | _Path | None = None,
        spool: _Path | None = None,
        resume: bool = False,
        progress: bool = False,
        **data: Any,
    ) -> Ensemble:
        """Generate the realizations of given latents, with no search.

        Parameters
        ----------
        latents : Latents or Ensemble
            An ensemble also gives the defaults of the other arguments, and so comes back as it is.
        grid : Grid or its size
            The grid that the latents were made for.
        wells : optional
            The generated field is bent as little as it takes to honour them.
        tolerance, active, spool, resume, progress, **data
            As for `condition`. An ensemble's own latents remember its placement and trends.

        Returns
        -------
        Ensemble

        Raises
        ------
        InputError
            If the latents do not fit the model, the grid or the placement.

        Examples
        --------
        >>> model = lithogen.load("fluvial")
        >>> ensemble = model.sample((64, 48), n=2, azimuth=30)
        >>> bool((model.decode(ensemble).facies == ensemble.facies).all())
        True
        """
        for name in sorted(data.keys() - {"note", *keywords.by_name(keywords.DATA)}):
            if name in ("n", "seed", "start", *keywords.SEARCH.names):
                raise InputError(f"Decoding has no search, so it takes no `{name}`. Drop it.", name)
        stated: dict[str, Any] = {
            "grid": grid,
            "wells": wells,
            "tolerance": tolerance,
            "active": active,
        }
        stated = {name: value for name, value in stated.items() if value is not None}
        if isinstance(latents, Latents):
            if grid is None:
                raise InputError("Latents need the grid that they were made for. Give it.", "grid")
            request, said = self._read_for_decoding(latents, **stated, **data)
            return self._draw(Task(self.source, request), said, spool, resume, progress)
        planned = revision.decoding(latents, self._sources_for(latents))
        if stated or data.keys() - {"note"}:
            if latents.is_study:
                raise InputError("A study is decoded as it is. Take one zone first, with `zone`.")
            if latents.zones[0].drawn_names:
                raise InputError("Members that drew their own settings are decoded as they are.")
            own = {
                name: getattr(latents, name) for name in ("grid", "wells", "tolerance", "active")
            }
            request, said = self._read_for_decoding(latents.latents, **own | stated, **data)
            request = replace(request, start=int(latents.members[0]))
            tasks = {latents.zones[0].name: Task(self.source, request)}
            planned = replace(planned, tasks=tasks, said=said)
        return planned.run(spool, resume, progress)

    def update(
        self,
        ensemble: Ensemble,
        wells: object,
        seed: int = 0,
        *,
        spool: _Path | None = None,
        resume: bool = False,
        progress: bool = False,
        note: Note = log_note,
        **reading: Any,
    ) -> Ensemble:
        """Add wells to an ensemble, changing only the new wells' surroundings.

        A realization that already honours them stays as it is. The settings, the placement and the
        trends are the ensemble's, and every member keeps its rock wherever its facies stay.

        Parameters
        ----------
        ensemble : Ensemble
            One that this model made. `lithogen.update` takes a study with several models.
        wells
            The new wells alone, in any form that `condition` takes.
        seed, spool, resume, progress, note
            As for `condition`.
        **reading
            Keywords of `read_wells`, such as `collars`. `reliability` is as for `condition`, and
            needs a residual.

        Returns
        -------
        Ensemble
            It holds the old wells and the new.

        Raises
        ------
        InputError
            If another model made the ensemble, or the new wells contradict the old.

        Examples
        --------
        >>> model = lithogen.load("fluvial")
        >>> ensemble = model.update(model.sample((64, 48), n=2), [(10, 20, 1)])
        >>> ensemble.facies[:, 20, 10].tolist()
        [1, 1]
        """
        sources = self._sources_for(ensemble)
        planned = revision.updating(ensemble, sources, wells, seed, note, **reading)
        return planned.run(spool, resume, progress)

    def assimilate(
        self,
        ensemble: Ensemble,
        predicted: object,
        observed: object,
        error: ArrayLike | Mapping[str, float] | None = None,
        inflation: float = 4.0,
        seed: int = 0,
        *,
        scalars: object = None,
        keep_numbers: bool = False,
        score_only: bool = False,
        bad_rows: str = "refuse",
        spool: _Path | None = None,
        resume: bool = False,
        progress: bool = False,
        note: Note = log_note,
    ) -> Ensemble:
        """Take one ES-MDA step of history matching, and keep the geology.

        Run your simulator on each member, call this, and repeat. See `docs/flow.md`.

        Parameters
        ----------
        ensemble : Ensemble
            One that this model made, best with 100 members or more. It is not changed.
        predicted : array, DataFrame, path or list of paths
            What the simulator gave: a row a member and a column a datum, or a file for each member.
            A member with a missing value or file has failed, and is left out. Paths may be the
            simulators' own files or run folders.
        observed : array, mapping, DataFrame or path
            What was measured: numbers, numbers by name, or a table of name, value, error and any
            x and y. It may be ERT's or PEST's file.
        error : float, array or mapping, optional
            The observations' standard deviations, unless their table has them.
        inflation : float
            The factor on the errors' variance. Use the number of steps that you will take.
        scalars : mapping, DataFrame or path, optional
            Numbers of your own with one value a member, such as a recharge. They join `drawn`,
            and this and every later step updates them.
        keep_numbers : bool
            Let a failed member leave a gap in the numbers, as it always does in a study.
        score_only : bool
            Take no step, and only add these predictions to `history`. Use it after the last step.
        seed, bad_rows, spool, resume, progress, note
            As for `condition`. One seed may serve every step.

        Returns
        -------
        Ensemble
            It honours the same wells, trends and placement. Its `history` has the misfit before
            each step, and its properties and `drawn` are updated too.

        Raises
        ------
        InputError
            If the names or shapes do not match, an error is not above zero, or another model made
            the ensemble.

        Examples
        --------
        >>> model = lithogen.load("strebelle")
        >>> prior = model.sample((48, 48), n=30)
        >>> def simulate(ensemble):
        ...     return ensemble.facies[:, 20:28, 20:28].mean(axis=(1, 2))[:, None]
        >>> posterior = model.assimilate(prior, simulate(prior), [0.9], error=0.05, inflation=1)
        >>> bool(simulate(posterior).mean() > simulate(prior).mean() + 0.2)
        True
        """
        flow = predicted, observed, error, inflation
        match = matching.Match(*flow, seed, scalars, keep_numbers, score_only, bad_rows)
        planned = matching.assimilating(ensemble, self._sources_for(ensemble), match, note)
        return planned.run(spool, resume, progress)

    def _task(self, *arguments: Any, **given: Any) -> tuple[Task, tuple[str, ...]]:
        """Read a request, and let each member draw from any distributions among its keywords."""
        central, uncertain = at_medians(given)
        request, said = self._read(*arguments, **central)
        variable = Variable.of(checked_legend(request.data, self.info), self.bands)
        zone = ZoneResults("", request.grid, variable, drawn_settings=tuple(uncertain))
        distributions = {setting.name: one for setting, one in uncertain.items()}
        choices = {"": Choice(zone, self.source, request)}
        return Task.of(Variation.drawing(zone, choices, request.seed, distributions, {})), said

    def _read(
        self, wells: object, *arguments: Any, note: Note = log_note, **given: Any
    ) -> tuple[Request, tuple[str, ...]]:
        """Read a request, and collect what was said about its input."""
        with Journal(note) as journal:
            request = read_request(self.info, wells, *arguments, note=journal.add, **given)
        earlier = request.wells.notes if request.wells is not None else ()
        return request, (*earlier, *journal.messages)

    def _read_for_decoding(
        self, latents: Latents, grid: Grid | Sequence[int], wells: object = None, **given: Any
    ) -> tuple[Request, tuple[str, ...]]:
        # A residual is not estimated again: the latents hold only with the one that they had.
        kept = {k: v for k, v in (latents.data or {}).items() if k in keywords.RESIDUAL.names}
        asked, said = self._read(wells, grid, len(latents), **kept | given)
        request = Request.of(
            asked.grid,
            {**(latents.data or {}), **asked.data},
            wells=asked.wells,
            n=asked.n,
            method="decode",
            active=asked.active,
            latents=latents,
            tolerance=asked.tolerance,
        )
        return request, said

    def _draw(
        self,
        task: Task,
        said: Sequence[str],
        spool: _Path | None = None,
        resume: bool = False,
        progress: bool = False,
    ) -> Ensemble:
        def assemble(parts: list[Ensemble]) -> Ensemble:
            (drawn,) = parts
            info = replace(self.info, legend=drawn.legend)
            zone = replace(drawn.zones[0], **legend.as_logged(info, task.request.wells))
            notes, warnings = messages.split([*said, *drawn.warnings])
            return replace(drawn, zones=(zone,), notes=notes, warnings=warnings)

        (folder,) = spooling.folders(spool, 1, is_study=False, resume=resume)
        return draw([replace(task, spool=folder)], assemble, resume, progress)

    def _sources_for(self, ensemble: Ensemble) -> dict[str, Source]:
        """Give every zone of an ensemble this model, which must be the one that drew it."""
        zones = revision.models_of(ensemble)
        for zone in zones:
            if zone.model and zone.model.checksum not in ("", self.info.checksum):
                if ensemble.is_study or len(zones) > 1:
                    raise InputError(
                        f"Zone {zone.name} was not made by {self.name}. `lithogen.update` and "
                        "`lithogen.assimilate` open each zone's own model."
                    )
                raise InputError(f"The ensemble was not made by {self.name}. Use its own model.")
        return {zone.name: self.source for zone in zones}


def load(
    model: _Path = DEFAULT,
    backend: str = "auto",
    *,
    scheduler: "distributed.Client | str | None" = None,
) -> Model:
    """Open a model.

    Parameters
    ----------
    model : str or path
        A bundled model's name, or a model folder. `lithogen info` lists the bundled ones.
        "gaussian" has no network, and draws the facies of your own wells.
    backend : str
        What to run on, such as "onnx-cpu". "auto" takes the fastest that works here.
    scheduler : distributed.Client or str, optional
        A Dask client or a scheduler's address. The cluster's workers then do the drawing.

    Returns
    -------
    Model

    Raises
    ------
    ModelError
        If there is no such model, or its files are damaged.
    BackendError
        If that backend cannot run here.

    Examples
    --------
    >>> lithogen.load("strebelle", "onnx-cpu")
    <Model strebelle on onnx-cpu>
    """
    folder = open_model(model if isinstance(model, str) else Path(model))
    if scheduler is None:
        return Model(Local(folder, backend))
    optional("distributed", "A Dask cluster", "cluster")
    from lithogen.execution.cluster import Cluster

    return Model(Cluster(folder, backend, scheduler))
