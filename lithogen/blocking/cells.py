"""Blocking: logs and intervals become one point in each cell that their wells pass through."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.blocking import outside
from lithogen.blocking.crossings import BATCH, OUTSIDE, Cells
from lithogen.blocking.zone_logs import ZoneLog
from lithogen.errors import InputError
from lithogen.formats.points.logs import POINT, Logs
from lithogen.geology import Grid, Measurements, Wells
from lithogen.messages import Caution, Note, Understood, first_few

_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]
_Mask = NDArray[np.bool_]
_TIE = 2e-4
"""Lengths that differ by less than this share of the longer are equal."""
_SAMPLING = 16
"""One of so many samples is located first, to see whether the logs reach a grid."""


class _Pieces(NamedTuple):
    """Lengths of well, each with one row's data in one cell."""

    row: _Indices
    cell: _Indices
    length: _Floats
    point: _Floats
    observed: _Floats
    sampled: _Mask
    """Whether the row is a sample that lies in the cell."""

    @classmethod
    def joined(cls, parts: Sequence["_Pieces"]) -> "_Pieces":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, index: Any) -> "_Pieces":
        return _Pieces(*(values[index] for values in self))


def block(
    rows: Logs,
    cells: Cells,
    whole: Grid | None,
    skip_outside: bool,
    conflicts: str,
    check: Callable[[_Indices], None],
    note: Note,
) -> tuple[Wells | Measurements | None, int]:
    """Give the wells on the grid, or None if they stay as they are, and the count of mixed cells.

    Plain points are left for conditioning to check. `check` is given the rows that matter, before
    the vote, in which a rare unknown facies would vanish. The wells must reach the `whole` grid,
    if the cells are only one zone of it.
    """
    if whole is not None and not _plainly_reach(rows, whole):
        reached = _trace(rows, Cells(whole, None))[1]
        outside.account(rows, reached, whole, skip_outside, lambda _: None, points_too=True)
    rows, pieces, reached = _by_zones(rows, cells, whole or cells.grid, note)
    try:
        plain = outside.account(rows, reached, cells.grid, skip_outside or bool(whole), note)
    except outside.WellsMissGrid:
        if whole is None:
            raise
        note(Understood(f"No well has data in {outside.called(cells.grid)}.", "Blocking"))
        return rows.wells(slice(0), rows.points[:0], rows.observed[:0]), 0
    if plain.all():
        check(np.arange(len(plain)))
        return None, 0
    check(np.flatnonzero(plain | (np.bincount(pieces.row, minlength=len(plain)) > 0)))
    kept, mixed = np.flatnonzero(plain), 0
    points, observed = rows.points[kept], rows.observed[kept]
    if len(pieces.row):
        group = np.unique(pieces.cell, return_inverse=True)[1]
        if rows.are_facies:
            chosen, mixed = _vote(rows, pieces, group, conflicts, note)
        else:
            chosen = _average(rows, pieces, group, note)
        chosen = chosen.taken(np.lexsort((-chosen.point[:, 2], chosen.row)))
        kept, points = np.r_[kept, chosen.row], np.r_[points, chosen.point]
        observed = np.concatenate([observed, chosen.observed])
    if len(pieces.row) and not len(kept):
        rivals = "facies" if rows.are_facies else "open intervals"
        raise InputError(
            f"Every cell of the logs is a tie between {rivals}. Change the cells, or `depth`.",
            "wells",
        )
    return rows.wells(kept, points, observed), mixed


def measured_lengths(rows: Logs, cells: Cells) -> tuple[_Indices, _Indices, _Floats, _Floats]:
    """Give the row, the cell, the length and the logged position of each part of some value logs.

    A cell that a log crosses between two samples gets nothing. A plain point has a length of 1.
    """
    moved, pieces, _ = _by_zones(rows, cells, cells.grid, lambda _: None)
    pieces = pieces.taken(pieces.sampled | rows.are_intervals[pieces.row])
    shift = np.nan_to_num(rows.points - moved.points)[pieces.row]
    plain = np.flatnonzero(rows.log == POINT)
    home = cells.holding(rows.points[plain])
    plain, home = plain[home != OUTSIDE], home[home != OUTSIDE]
    return (
        np.r_[pieces.row, plain],
        np.r_[pieces.cell, home],
        np.r_[pieces.length.clip(1e-12), np.ones(len(plain))],
        np.r_[pieces.point + shift, rows.points[plain]],
    )


def _plainly_reach(rows: Logs, grid: Grid) -> bool:
    """Say whether a few of the samples already show that every row's log enters the grid."""
    if (rows.log == POINT).any() or np.isnan(rows.points).any():
        return False
    some = np.flatnonzero(~rows.are_intervals)[::_SAMPLING]
    inside = Cells(grid, None).holding(rows.points[some]) != OUTSIDE
    return bool(np.isin(rows.log, rows.log[some[inside]]).all())


def _by_zones(rows: Logs, cells: Cells, whole: Grid, note: Note) -> tuple[Logs, _Pieces, _Mask]:
    """Trace the logs, compare any zone log with the grid, and on request go by that log."""
    pieces, reached = _trace(rows, cells)
    zones = ZoneLog(rows, whole, pieces.row, pieces.length)
    if not zones.applies:
        return rows, pieces, reached
    zones.report(rows, cells.grid, pieces.row, pieces.cell, pieces.length, pieces.sampled, note)
    if not rows.by_zone_log or (rows.log == POINT).all():
        return rows, pieces, reached
    rows = zones.stretched(rows, note)
    pieces, reached = _trace(rows, cells)
    # What is still astray has no cell of its own zone in its column.
    astray = zones.astray(cells.grid, pieces.row, pieces.cell)[0]
    lost = np.setdiff1d(pieces.row[astray], pieces.row[~astray])
    if len(lost):
        text = f"Left out {len(lost):,} row(s) that lie in another zone than they log"
        note(Understood(f"{text}: {rows.origins.few(lost)}.", "Zone log"))
    return rows, pieces.taken(~astray), reached


def _trace(rows: Logs, cells: Cells) -> tuple[_Pieces, _Mask]:
    """Cut the logs into pieces, and say whether each row has a part in an active cell."""
    if len(cells.grid.size) == 3 and np.isnan(rows.points[:, 2]).any():
        raise InputError("The grid is 3D and the wells have no z. Add a z column.", "wells")
    home = np.where(rows.are_intervals, OUTSIDE, cells.holding(rows.points))
    pieces, reached = _pieces(rows, cells, home), home != OUTSIDE
    reached[pieces.row] = True
    return pieces, reached


def _pieces(rows: Logs, cells: Cells, home: _Indices) -> _Pieces:
    """A sample holds halfway to its neighbours, or for half its log's step where it has none."""
    samples = np.flatnonzero((rows.log != POINT) & (home != OUTSIDE))
    open_sides = 2 - np.bincount(rows.steps.ravel(), minlength=len(home))[samples]
    length, parts = np.zeros(len(home)), []
    length[samples] = open_sides * rows.spacing[rows.log[samples]] / 2
    solid = len(cells.grid.size) == 3
    # A log that only passes through a cell gives way to a point there, or to any measured value.
    settled = np.unique(home[rows.log == POINT] if rows.are_facies else home)
    for start in range(0, len(rows.steps), BATCH):
        steps = rows.steps[start : start + BATCH]
        own, other = np.r_[steps, steps[:, ::-1]].T
        way = (rows.points[other] - rows.points[own]) / 2
        leaves = solid & ((home[own] != home[other]) | (home[own] == OUTSIDE))
        # Values are averaged over whole samples, so that a cell's only sample keeps its value.
        whole = ~leaves | (not rows.are_facies)
        np.add.at(length, own[whole], np.linalg.norm(way[whole], axis=1))
        own, other, way = own[leaves], other[leaves], way[leaves]
        cut = cells.cut(rows.points[own], rows.points[own] + way)
        own, other = own[cut.line], other[cut.line]
        observed, away = rows.observed[own], cut.cell != home[own]
        if rows.are_facies:
            np.add.at(length, own[~away], cut.length[~away])
        else:  # In this form, equal ends stay equal and open ends stay open.
            share = cut.share[:, None, None] / 2
            observed = (1 - share) * observed + share * rows.observed[other]
            away &= np.isfinite(observed).any(axis=(1, 2))
        found = _Pieces(own, cut.cell, cut.length, cut.middle, observed, np.zeros(len(own), bool))
        parts.append(found.taken(away & ~np.isin(cut.cell, settled)))
    for start in range(0, len(rows.spans.row), BATCH):
        own, ends = rows.spans.row[start : start + BATCH], rows.spans.ends[start : start + BATCH]
        cut = cells.cut(ends[:, 0], ends[:, 1])
        own, sampled = own[cut.line], np.zeros(len(cut.line), bool)
        parts.append(_Pieces(own, cut.cell, cut.length, cut.middle, rows.observed[own], sampled))
    every = home[samples], length[samples], rows.points[samples], rows.observed[samples]
    return _Pieces.joined([_Pieces(samples, *every, np.ones(len(samples), bool)), *parts])


def _vote(
    rows: Logs, pieces: _Pieces, group: _Indices, conflicts: str, note: Note
) -> tuple[_Pieces, int]:
    """Pick a piece with each cell's longest facies, and count the cells that had several."""
    codes, log = pieces.observed, rows.log[pieces.row]
    leads, mixed = _leads(pieces, group), _differ(codes, group)
    tied, free = _differ(codes[leads], group[leads]), np.zeros(len(group), bool)
    if (shared := (mixed & _differ(log, group))[group]).any():
        disputed = _conflicts(rows, pieces.taken(shared), conflicts, note)
        free[shared] = disputed if conflicts == "free" else False
    tied[group[free]] = False
    agreeing = leads & ~tied[group] & ~free
    has_sample = np.bincount(group, agreeing & pieces.sampled) > 0
    chosen = _middles(np.flatnonzero(agreeing & (pieces.sampled | ~has_sample[group])), group)
    how = f"length; {mixed.sum():,} cell(s) held more than one facies"
    _note_blocked(rows, pieces, group, len(chosen), note, how)
    if tied.any():
        first = rows.origins.few(np.sort(_firsts(pieces.row, group)[tied]))
        text = f"Left {tied.sum():,} cell(s) free, where facies tie: from {first}."
        note(Understood(text, "Blocking"))
    return pieces.taken(chosen), int(mixed.sum())


def _leads(pieces: _Pieces, group: _Indices) -> _Mask:
    """Whether each piece's facies has the most length in its group, and then the most samples."""
    codes = np.unique(pieces.observed)
    keys, entry = np.unique(
        group * len(codes) + np.searchsorted(codes, pieces.observed), return_inverse=True
    )
    owner, leading = keys // len(codes), np.ones(len(keys), bool)
    for weights, margin in ((pieces.length, _TIE), (pieces.sampled, 0)):
        totals, most = np.bincount(entry, weights) * leading, np.zeros(group.max() + 1)
        np.maximum.at(most, owner, totals)
        leading &= totals >= most[owner] * (1 - margin)
    return leading[entry]


def _conflicts(rows: Logs, pieces: _Pieces, conflicts: str, note: Note) -> _Mask:
    """Find the pieces in cells where logs lead with different facies, and tell of them."""
    cell, log = (np.unique(v, return_inverse=True)[1] for v in (pieces.cell, rows.log[pieces.row]))
    visit = np.unique(cell * (log.max() + 1) + log, return_inverse=True)[1]
    leads = _leads(pieces, visit)
    disputed = _differ(pieces.observed[leads], cell[leads])
    if count := np.count_nonzero(disputed):
        first = _firsts(pieces.row, visit)
        named = [
            " against ".join(rows.origins.labels(np.sort(first[np.unique(visit[cell == one])])[:4]))
            for one in np.flatnonzero(disputed)[:3]
        ]
        listed = first_few(named + [""] * (count - 3))
        fate = " They stay free." if conflicts == "free" else ""
        note(Understood(f"Logs conflict in {count:,} cell(s): {listed}.{fate}", "Blocking"))
    if count and conflicts != "free":
        problem = "Some logs disagree in a cell that they share, and all their lengths counted."
        advice = 'Check their positions, use smaller cells, or give `conflicts="free"`.'
        note(Caution(problem, advice, rows.origins.wells(pieces.row[disputed[cell]])))
    return disputed[cell]


def _average(rows: Logs, pieces: _Pieces, group: _Indices, note: Note) -> _Pieces:
    """Take each cell's mean, which lies between the means of its pieces' low and high ends."""
    measured = np.isfinite(pieces.observed).any(axis=1, keepdims=True)
    weights = measured * pieces.length.clip(1e-12)[:, None, None]
    total, sums = np.zeros((2, group.max() + 1, *pieces.observed.shape[1:]))
    np.add.at(total, group, weights)
    chosen = pieces.taken(_middles(np.arange(len(group)), group))
    # Taken about one of the values, the mean of equal values is exact.
    about = np.where(np.isfinite(chosen.observed), chosen.observed, 0)
    with np.errstate(invalid="ignore"):  # NaN is an open end.
        np.add.at(sums, group, np.where(measured, pieces.observed - about[group], 0) * weights)
        means = about + sums / total
    means[:, 0] = np.where(means[:, 0] > means[:, 1], means[:, 1], means[:, 0])
    bounded = np.isfinite(means).any(axis=(1, 2))
    _note_blocked(rows, pieces, group, int(bounded.sum()), note, "their mean")
    if not bounded.all():
        text = f"Left {(~bounded).sum():,} cell(s) free, where intervals are open at opposite ends"
        note(Understood(f"{text}: from {rows.origins.few(chosen.row[~bounded])}.", "Blocking"))
    return chosen._replace(observed=means).taken(bounded)


def _note_blocked(
    rows: Logs, pieces: _Pieces, group: _Indices, count: int, note: Note, how: str
) -> None:
    logged = rows.are_intervals[pieces.row]
    if filled := np.count_nonzero(np.bincount(group, pieces.sampled | logged) == 0):
        text = f"Filled {filled:,} cell(s) between two samples. `fill=False` leaves them free."
        note(Understood(text, "Blocking"))
    counts = {"log samples": pieces.sampled.sum(), "intervals": _count(pieces.row[logged])}
    what = " and ".join(f"{number:,} {kind}" for kind, number in counts.items() if number)
    note(Understood(f"Blocked {what or 'the logs'} to {count:,} cell(s) by {how}.", "Blocking"))


def _count(rows: _Indices) -> int:
    """Count the different rows. This is much faster than `np.unique`."""
    return int(np.count_nonzero(np.bincount(rows)))


def _differ(values: NDArray[Any], group: _Indices) -> _Mask:
    """Whether each group has more than one value."""
    some = np.empty(group.max() + 1, values.dtype)
    some[group] = values
    return np.bincount(group, values != some[group]) > 0


def _firsts(values: _Indices, group: _Indices) -> _Indices:
    least = np.full(group.max() + 1, values.max())
    np.minimum.at(least, group, values)
    return least


def _middles(among: _Indices, group: _Indices) -> _Indices:
    """Pick the middle one of these pieces, in each group that has any."""
    counts = np.bincount(group[among])
    ordered = among[np.argsort(group[among], kind="stable")]
    return ordered[(np.cumsum(counts) - counts + counts // 2)[counts > 0]]
