"""`ModelInfo` to and from the protocol's `Model`."""

from typing import Any

from lithogen.geology import Band, Facies, ModelInfo, inactive_code
from lithogen.rpc.v1 import lithogen_pb2 as pb


def write(info: ModelInfo, description: str, backend: str) -> pb.Model:
    return pb.Model(
        name=info.name,
        description=description,
        checksum=info.checksum,
        backend=backend,
        axes=info.axes,
        fixed_size=info.fixed_size,
        **write_variable(info.legend, info.bands),
    )


def write_variable(legend: tuple[Facies, ...], bands: tuple[Band, ...]) -> dict[str, Any]:
    """Give the fields that say what cells hold, which a model and a study's header share."""
    return {
        "legend": [pb.Facies(code=f.code, name=f.name, proportion=f.proportion) for f in legend],
        "inactive_code": inactive_code(legend) if legend else None,
        "bands": [pb.Band(name=band.name, quantiles=band.quantiles) for band in bands],
    }


def read_variable(said: pb.Model | pb.StudyHeader) -> tuple[tuple[Facies, ...], tuple[Band, ...]]:
    """Read the legend and the bands."""
    return (
        tuple(Facies(facies.code, facies.name, facies.proportion) for facies in said.legend),
        tuple(Band(band.name, tuple(band.quantiles)) for band in said.bands),
    )


def read(model: pb.Model) -> ModelInfo:
    return ModelInfo(
        model.name,
        model.checksum,
        *read_variable(model),
        model.axes,
        tuple(model.fixed_size) or None,
        model.backend,
    )
