"""A model that a server has open."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lithogen.conditioning import Job
from lithogen.conditioning.reliability import softened_on_server
from lithogen.errors import InputError
from lithogen.geology import Grid, Latents, Measurements, ModelInfo, Request, Wells
from lithogen.model import describe
from lithogen.models import ModelFolder
from lithogen.rpc import info
from lithogen.rpc.v1 import lithogen_pb2 as pb
from lithogen.runtime import open_backend
from serve.scheduler import Scheduler


class ServedModel:
    """A warm model, with the one backend and the workers that all its callers share."""

    def __init__(self, folder: ModelFolder, backend: str) -> None:
        manifest = folder.manifest
        self.manifest, self.name, self.layout = manifest, manifest.name, manifest.layout
        self.calls = 0
        """How many running calls may use it. It stays open for them after it is replaced."""
        self._folder, self._backend = folder, open_backend(folder, backend)
        self.info = model = replace(describe(folder), backend=self._backend.name)
        self.description = info.write(model, manifest.description, self._backend.name)
        if model.has_network:
            self._warm(model)
        self.scheduler = Scheduler(self.name, self._backend.workers)

    def job(self, request: Request, reliability: Mapping[str, float] | None = None) -> Job:
        if reliability:
            request = softened_on_server(request, reliability, self.manifest)
        return Job(self._folder, self._backend, request)

    def described_for(self, job: Job) -> pb.Model:
        """Describe the model as it draws for one job, whose request may have added facies."""
        drawn = replace(self.info, legend=job.legend, axes=len(job.request.grid.size))
        return info.write(drawn, self.description.description, self._backend.name)

    def _warm(self, model: ModelInfo) -> None:
        """Load the usual graphs now, so that the first caller does not wait for them."""
        layout = self.layout
        grid = Grid(model.fixed_size or ((128, 128) if model.axes == 2 else (32, 32, 32)))
        diagonal = np.linspace(0.1, 0.9, 6)[:, None] * grid.size
        wells: Wells | Measurements
        if model.bands:
            usual = [np.median(band.quantiles) for band in model.bands]
            wells = Measurements(diagonal, [usual] * len(diagonal))
        else:
            wells = Wells(diagonal, np.resize([f.code for f in model.legend], len(diagonal)))
        zeros = Latents(np.zeros((1, *layout.latent_shape(grid.shape))), [[0] * layout.axes])
        for request in Request(grid, method="decode", latents=zeros), Request(grid, wells):
            # A model without gradients, or one trained for fixed wells, refuses some requests.
            with suppress(InputError):
                self.job(request).draw(0)
