"""Named training set-ups: the networks' sizes, and how they are trained."""

from dataclasses import asdict, dataclass, replace
from typing import Any

MINUTES = 20.0
"""The budget of a run that is given none."""
OBJECTS = (
    "fluvial",
    "channels3d",
    "fluvial3d",
    "turbidite3d",
    "braided3d",
    "meander3d",
    "delta3d",
    "valleys3d",
)
"""The object-based models that can stand in for a training image."""
_ADAM_RATE = 2e-3
"""The learning rate of runs that the first releases began."""


@dataclass(frozen=True)
class Preset:
    """A level-set GAN. Lengths are in points: the cells of one `scale`, which the data decide."""

    stages: tuple[tuple[int, ...], ...]
    """The generator's layer widths, from the coarsest resolution to the finest."""
    crop: int
    """The side of a crop."""
    smoothing: float
    """Spread, in quarter points, of the blur that takes the pixel staircase out of the target."""
    r1_gamma: float
    """The weight of the R1 penalty. A larger one gives a smoother critic."""
    r1_every: int = 4
    """The steps from one R1 penalty to the next."""
    batch: int = 8
    """The real crops, and the generated ones, in each plane and step."""
    latent_channels: int = 8
    """The random numbers at each latent point."""
    critic_widths: tuple[int, ...] = (32, 48, 64, 64, 96)
    """The channels of the critic's layers."""
    critic_strides: tuple[int, ...] = (2, 1, 2, 1)
    """The strides of its layers after the first, which decide how large a patch it sees."""
    learning_rate: float = 3e-3
    sharpness: float = 1.0
    """How steeply the target steps across a facies boundary."""
    volumes: int = 2
    """The volumes that a 3D step generates. They are cut into a batch for each plane."""
    layers: int = 0
    """The height of a crop for a layered generator, which 0 turns off."""
    map_widths: tuple[int, ...] = ()
    """The channels of a critic that sees further in map view than those of the vertical planes."""
    map_strides: tuple[int, ...] = ()
    """The strides of that critic."""
    matching: float = 0.0
    """The weight of the loss on variograms and proportions."""
    soap: bool = True
    """Whether SOAP is used where it helps. Otherwise every network has Adam."""
    smooth_kernel: bool = True
    """Whether the kernels that upsample have the limits of `train.gan.kernels`."""
    follows_trend: bool = True
    """Whether a generated map has the trend of a real crop, and not one value of it."""

    def as_first_released(self) -> "Preset":
        """Return the set-up that this name had in the first releases, whose runs still resume."""
        return replace(
            self, learning_rate=_ADAM_RATE, soap=False, smooth_kernel=False, follows_trend=False
        )

    def widened(self, factor: float) -> "Preset":
        """Multiply the channels of every network by `factor`."""

        def scaled(widths: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(max(2, round(factor * width)) for width in widths)

        return replace(
            self,
            stages=tuple(map(scaled, self.stages)),
            critic_widths=scaled(self.critic_widths),
            map_widths=scaled(self.map_widths),
        )

    def settings(self) -> dict[str, Any]:
        """Return the settings by name, as checkpoints hold them.

        Whatever is turned off is left out. So a new setting must be off at zero or empty, and
        earlier checkpoints then still resume.
        """
        return {name: value for name, value in asdict(self).items() if value}


@dataclass(frozen=True)
class Published:
    """A paper's own set-up. Its networks are in `lithogen.networks.published`."""

    networks: str
    latent: int
    """The random numbers in a latent."""
    field: tuple[int, ...]
    """The one size that it draws, in cells."""
    loss: str
    """One of "standard", "wasserstein" and "wgan-gp"."""
    learning_rate: float
    betas: tuple[float, float]
    """Adam's two rates of decay."""
    batch: int
    critic_steps: int
    """The critic's steps for each of the generator's."""
    width: float = 1.0

    def widened(self, factor: float) -> "Published":
        """Multiply the channels of every network by `factor`."""
        return replace(self, width=factor * self.width)

    def settings(self) -> dict[str, Any]:
        """Return the settings by name, as checkpoints hold them."""
        return asdict(self)


_LEAN = Preset(((48, 48, 48), (32, 32), (16,)), crop=24, smoothing=0.8, r1_gamma=0.1)
_VOLUME = replace(
    _LEAN,
    stages=((48, 48), (32, 32), (16,)),
    crop=16,
    critic_widths=(32, 48, 48, 48),
    critic_strides=(2, 1, 1),
    sharpness=2.0,
)

PRESETS: dict[str, Preset | Published] = {
    "map": replace(_LEAN, matching=10.0),
    "layered": replace(
        _VOLUME,
        stages=((48, 48, 48, 48, 48), (32, 32, 32), (16, 16)),
        crop=24,
        layers=16,
        map_widths=_LEAN.critic_widths,
        map_strides=_LEAN.critic_strides,
        matching=10.0,
    ),
    "lean": _LEAN,
    "wide": Preset(((96, 96, 96), (64, 64), (32, 32)), crop=26, smoothing=1.0, r1_gamma=0.05),
    "volume": _VOLUME,
    "dupont": Published(
        "dupont",
        latent=100,
        field=(128, 128),
        loss="standard",
        learning_rate=1e-4,
        betas=(0.0, 0.9),
        batch=64,
        critic_steps=1,
    ),
    "chan": Published(
        "chan",
        latent=30,
        field=(64, 64),
        loss="wasserstein",
        learning_rate=1e-4,
        betas=(0.5, 0.999),
        batch=32,
        critic_steps=5,
    ),
    "diagan": Published(
        "diagan",
        latent=256,
        field=(64, 64, 64),
        loss="wgan-gp",
        learning_rate=1e-3,
        betas=(0.5, 0.9),
        batch=10,
        critic_steps=5,
    ),
}
