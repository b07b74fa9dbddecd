"""Putting a facies that only lines another, such as a mud drape, before it in the legend.

Each facies covers those before it. A rim that comes later would need a field of its own that is one
cell wide. One that comes earlier is the whole body, a little larger, with the other on top.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from train import measures
from train.data.planes import Image, TrainingData, known

_THINNEST, _THICKER, _LINED = 1.0, 2.5, 0.3
"""A rim has under so many cells for each side that it shows. What it lines is so many times
thicker, and takes this share of its sides."""


def covering_order(data: TrainingData) -> list[int]:
    """The legend's positions, with each rim moved to just before the facies that it lines."""
    order = list(range(len(data.facies)))
    if len(order) < 3:
        return order
    cells, contacts = _contacts(data)
    sides = contacts.sum(axis=1).clip(min=1)
    thickness = cells / sides
    for rim in range(2, len(order)):
        lined = 1 + int(contacts[rim, 1:].argmax())
        thin = thickness[rim] < min(_THINNEST, thickness[lined] / _THICKER)
        if thin and lined < rim and contacts[rim, lined] > _LINED * sides[rim]:
            order.remove(rim)
            order.insert(order.index(lined), rim)
    return order


def reordered(data: TrainingData, order: list[int]) -> TrainingData:
    """With the legend's positions in that order."""
    if order == sorted(order):
        return data
    position = np.argsort(order).astype(np.uint8)

    def coded(image: Image) -> Image:
        return np.ma.masked_array(position[image.filled(0)], np.ma.getmask(image))

    return replace(
        data,
        facies=tuple(data.facies[at] for at in order),
        planes={plane: list(map(coded, images)) for plane, images in data.planes.items()},
        volumes=list(map(coded, data.volumes)),
    )


def _contacts(data: TrainingData) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The cells of each facies, and the sides that each two share, over the planes."""
    count = len(data.facies)
    cells, contacts = np.zeros(count), np.zeros((count, count))
    for image in (one for images in data.planes.values() for one in measures.some(images)):
        index, present = image.filled(0)[0].astype(np.intp), known(image)
        cells += np.bincount(index[present], minlength=count)
        for lines, both in ((index, present), (index.T, present.T)):
            pairs = (count * lines[1:] + lines[:-1])[both[1:] & both[:-1]]
            contacts += np.bincount(pairs, minlength=count**2).reshape(count, count)
    np.fill_diagonal(contacts, 0)
    return cells, contacts + contacts.T
