"""How a realization with a residual is drawn, decoded and updated.

1. Each field's sum is drawn at the wells.
2. The generator searches towards its part of those sums.
3. Each Gaussian field is kriged onto what the generator has left.
4. The sums become facies or values.

Decoding takes the latent and the weights from the member's row, and does only the last step. An
update keeps the sums at the old wells, and draws those at the new ones only where one is missed.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.learned import Learned
from lithogen.conditioning.residual import bodies, chances, estimate, settings
from lithogen.conditioning.residual.bodies import Generated
from lithogen.conditioning.residual.member import Member, RowFormat, new_seed
from lithogen.conditioning.residual.mixture import LevelStatistics, Mixture
from lithogen.conditioning.residual.plan import Plan
from lithogen.conditioning.residual.rule import FaciesRule, Rule, ValueRule
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.levels import Levels
from lithogen.conditioning.wells import is_among, on_grid, tolerances_for
from lithogen.errors import BackendError, InputError
from lithogen.gaussian.covariance import Covariance, Floats
from lithogen.gaussian.field import Array, padded_nodes
from lithogen.gaussian.variogram import Nested
from lithogen.geology import Latents, Realization, Request
from lithogen.messages import Caution
from lithogen.models import Manifest
from lithogen.runtime.descent import Check

_MOST_SHIFT = 2.0
"""A field moves by at most this many standard deviations, to give a stated proportion."""
_LEAST_LIFT = 0.01
"""At a well no shift is left. It counts as this much, so that nothing is divided by zero."""
_FAR_OFF = 0.25
"""Kriging leaves a score within 0.01 of its aim. One this far past a bound has gone wrong."""
_MOVED = 0.1
"""In an update, an old well that is this far past a bound has had it moved by new soft points."""
_MISSED = Caution(
    "The Gaussian fields miss some wells, so those cells were set outright and may stand out.",
    "Decode with the wells and the settings that the latents were drawn with. In a new run, give "
    "the `residual` a nugget.",
)
_MOST_PADDING = 16
"""A field's lattices may have this many nodes to a cell, and `_SPARE_NODES` more."""
_SPARE_NODES = 2**25


@dataclass(frozen=True)
class _State:
    """A member, and the arrays that follow from it."""

    member: Member
    generated: Generated | None
    sums: list[Array]


class Residual:
    """Draws the realizations of a request that has Gaussian fields. It is safe on threads."""

    def __init__(self, plan: Plan, manifest: Manifest, learn: Callable[[Request], Learned]) -> None:
        """`learn` prepares a request for the model's generator. Raises InputError."""
        request = plan.request
        levels = Levels.of(replace(manifest, facies=plan.variable.legend))
        self.tolerances = tolerances_for(request, levels)
        self._wells, self._earlier = (
            on_grid(given, request, manifest.name, levels, field)
            for field, given in (("wells", request.wells), ("earlier_wells", request.earlier_wells))
        )
        self.plan = plan = estimate.as_completed(plan)
        for number in range(len(plan.parts)):
            _check_padding(self._covariance(number), plan)
        self._is_decoding = request.method == "decode"
        self._rule = self._make_rule()
        self._bounds = self._rule.bounds(self._wells)
        self._given_bounds = self._rule.bounds(self._wells if self._is_decoding else self._earlier)
        self._proportions = chances.exact(plan)

        self.learned: Learned | None = None
        if plan.share < 1:
            self.learned = self._make_learned(manifest, learn)
        else:
            _check_no_search(request)
        size = math.prod(self.learned.problem.domain.latent_shape) if self.learned else 0
        self._row = RowFormat(size, [own.cells for own in self._bounds])
        self._given_row = RowFormat(size, [own.cells for own in self._given_bounds])
        if request.latents is not None:
            self._check_given(request.latents)
            if self.learned:
                own, shape = self.learned.problem.request, self.learned.problem.domain.latent_shape
                own = replace(own, method=request.method, options=request.options)
                self.learned = learn(bodies.with_latents(own, request.latents, shape))
        elif self._is_decoding:
            raise InputError("The decode method needs latents. Give an ensemble's.", "latents")
        self._mixtures: list[Mixture] = []
        self._statistics: Sequence[LevelStatistics] = ()
        self._preparing = threading.Lock()

    def realization(self, index: int, check: Check) -> Realization:
        """Draw, decode or update realization `index`, as the request says."""
        request = self.plan.request
        self.prepare(check)
        # The generator's search takes its noise from the key [index].
        rng = np.random.default_rng(np.random.SeedSequence(request.seed, spawn_key=[index, 1]))
        # Under overprints alone, the generator draws as it does without them.
        under = None
        if self.learned and not self.plan.share:
            under = self.learned.realization(index, check)
        if request.latents is None:
            state = self._new(index, rng, check)
        elif self._is_decoding:
            state = self._old(index, check)
        else:
            state = self._updated(index, self._old(index, check), under, rng, check)
        return self._record(index, state, under)

    # Checking and preparing, once for a request.

    def _covariance(self, number: int) -> Covariance:
        part = self.plan.parts[number]
        stated = settings.stated_for(self.plan.residual, part.key, part.is_overprint)
        return Nested(**stated).covariance

    def _make_rule(self) -> Rule:
        plan, request = self.plan, self.plan.request
        if plan.variable.bands:
            return ValueRule(plan.variable, request.grid.shape)
        covariances = {}
        for number, part in enumerate(plan.parts):
            # The first facies has no field of its own, and takes that of the next.
            first = 0 if number == 0 and plan.share else part.ranks.start
            for facies in plan.ranking.facies[first : part.ranks.stop]:
                covariances[facies.code] = self._covariance(number)
        shares = chances.by_rank(plan, covariances)
        return FaciesRule(plan.variable, plan.ranking, shares, request.grid.shape)

    def _make_learned(self, manifest: Manifest, learn: Callable[[Request], Learned]) -> Learned:
        if manifest.conditioned_on and self.plan.share:
            raise InputError(
                f"{manifest.name} has learned its wells, so it takes no residual. Use the model "
                "that it was made from.",
                "residual",
            )
        request = bodies.learned_request(self.plan)
        # Latents can be split only once their shape is known, and decoding refuses to go without.
        return learn(
            replace(request, method="default", options={}) if self._is_decoding else request
        )

    def _check_given(self, latents: Latents) -> None:
        self._given_row.check(latents.values)
        pairs = zip(self._given_bounds, self._bounds, strict=True)
        if not all(is_among(old.cells, new.cells).all() for old, new in pairs):
            raise InputError("An update only adds wells. Give the earlier ones too.", "wells")

    def prepare(self, check: Check) -> None:
        """Make what all realizations share. The first does this itself, if nobody else has."""
        with self._preparing:
            if len(self._mixtures) < len(self.plan.parts) and self.learned and self.plan.share:
                self._statistics = bodies.level_statistics(self.learned, check)
            for number in range(len(self._mixtures), len(self.plan.parts)):
                check()
                mixture = self._mixture(number)
                if not self._is_decoding:
                    mixture.prepare()
                self._mixtures.append(mixture)

    def _mixture(self, number: int) -> Mixture:
        plan, field = self.plan, self.plan.parts[number].learned
        shared = self._covariance(number), plan.lattice, self._bounds[number]
        if field is None:
            return Mixture(*shared)
        return Mixture(*shared, plan.share, self._statistics[field], plan.model_cell)

    # One realization.

    def _new(self, index: int, rng: np.random.Generator, check: Check) -> _State:
        mixtures = self._mixtures
        zeros = [np.zeros(len(one.bounds.cells), np.float32) for one in mixtures]
        member = Member(np.empty(0, np.float32), new_seed(rng), [0.0] * len(mixtures), zeros)
        wanted = [mixture.draw_sums(rng, check) for mixture in mixtures]
        everywhere = [np.ones(len(own), bool) for own in wanted]
        generated = self._generate(index, check, self._aims(rng, wanted, everywhere))
        return self._through(member, generated, wanted, check, self._proportions)

    def _old(self, index: int, check: Check) -> _State:
        """Decode the member that the request brings. Any new well gets a weight of zero."""
        request = self.plan.request
        assert request.latents is not None
        member = self._given_row.read(request.latents.values[index - request.start])
        weights = [np.zeros(len(own.cells), np.float32) for own in self._bounds]
        for number, is_new in enumerate(self._new_cells()):
            weights[number][~is_new] = member.weights[number]
        member, generated = replace(member, weights=weights), self._generate(index, check, None)
        sums = [
            mixture.bent(self._unbent(n, member, generated), weights[n], member.shifts[n])
            for n, mixture in enumerate(self._mixtures)
        ]
        return _State(member, generated, sums)

    def _updated(
        self,
        index: int,
        old: _State,
        under: Realization | None,
        rng: np.random.Generator,
        check: Check,
    ) -> _State:
        """Redraw the sums at the new wells, in each field that misses one of them."""
        below = under.cells if under else None
        before, _ = self._rule.cells(self._scores(old), self._earlier, below)
        misses = [one.misses(sums) for one, sums in zip(self._mixtures, old.sums, strict=True)]
        new = self._new_cells()
        is_moved = any((own[~rows] >= _MOVED).any() for own, rows in zip(misses, new, strict=True))
        if self._honoured(before).all() and not is_moved:
            return old
        wanted, redrawn = [], []
        fields = zip(self._mixtures, old.sums, misses, new, strict=True)
        for mixture, sums, missed, is_new in fields:
            held = sums[*mixture.bounds.cells.T].astype(float)
            is_free = (is_new & (missed[is_new] > 0).any()) | (missed >= _MOVED)
            if is_free.any():
                held = mixture.draw_sums(rng, check, np.where(is_free, np.nan, held))
            wanted.append(held)
            redrawn.append(is_free)
        generated = self._generate(index, check, self._aims(rng, wanted, redrawn))
        return self._through(old.member, generated, wanted, check, {})

    def _new_cells(self) -> list[NDArray[np.bool_]]:
        pairs = zip(self._bounds, self._given_bounds, strict=True)
        return [~is_among(now.cells, before.cells) for now, before in pairs]

    def _aims(
        self, rng: np.random.Generator, wanted: list[Floats], rows: list[NDArray[np.bool_]]
    ) -> Inequalities:
        """Draw the generator's level at the wells, and tell the search of those `rows`."""
        aims = Inequalities.none(len(self.plan.request.grid.shape))
        for part, mixture, sums, own in zip(
            self.plan.parts, self._mixtures, wanted, rows, strict=True
        ):
            if part.learned is not None and own.any():
                cells, levels = mixture.bounds.cells[own], mixture.draw_levels(rng, sums)[own]
                aims += bodies.hints(part.learned, cells, levels, self._statistics[part.learned])
        return aims

    def _generate(self, index: int, check: Check, aims: Inequalities | None) -> Generated | None:
        if self.learned is None or not self.plan.share:
            return None
        generated = bodies.generate(self.learned, index, check, aims)
        if not np.isfinite(generated.level).all():
            raise BackendError(
                "The generator gave values that are not finite. Check the model, and any latents "
                "that you gave it."
            )
        return generated

    def _unbent(self, number: int, member: Member, generated: Generated | None) -> Array:
        field = self.plan.parts[number].learned
        level = None if generated is None or field is None else generated.level[field]
        return self._mixtures[number].unbent(member.rng(number), level)

    def _through(
        self,
        member: Member,
        generated: Generated | None,
        wanted: list[Floats],
        check: Check,
        proportions: dict[int, float],
    ) -> _State:
        """Add to a member's weights what it takes for each sum to be as wanted at the wells.

        A field with one of the `proportions` is shifted until its facies takes that share. The
        last field comes first, since it covers the others.
        """
        request = self.plan.request
        weights, shifts = list(member.weights), list(member.shifts)
        sums: list[Array] = []
        bare = np.ones(request.grid.shape, bool) if request.active is None else request.active
        count = np.count_nonzero(bare)
        for number, mixture in reversed(list(enumerate(self._mixtures))):
            unbent = self._unbent(number, member, generated)
            now = mixture.bent(unbent, weights[number], shifts[number])
            more = mixture.kriging.weights(wanted[number] - now[*mixture.bounds.cells.T], check)
            weights[number] = (weights[number] + more).astype(np.float32)
            now = mixture.bent(unbent, weights[number], shifts[number])
            if proportions:
                assert isinstance(self._rule, FaciesRule)
                threshold = mixture.sums(
                    self._rule.thresholds[number][self.plan.parts[number].ranks[0]]
                )
                if number in proportions:
                    undoing, left = mixture.lift
                    needed = ((threshold - now) / left.clip(min=_LEAST_LIFT))[bare]
                    shifts[number] = _shift_for(needed, proportions[number] * count)
                    weights[number] += (shifts[number] * undoing).astype(np.float32)
                    now = mixture.bent(unbent, weights[number], shifts[number])
                bare = bare & (now <= threshold)
            sums.insert(0, now)
        return _State(replace(member, shifts=shifts, weights=weights), generated, sums)

    def _honoured(self, cells: NDArray[Any]) -> NDArray[np.bool_]:
        wells = self._wells
        return self.plan.variable.honoured(cells[*wells.cells.T], wells.low, wells.high)

    def _scores(self, state: _State) -> list[Array]:
        return [one.scores(sums) for one, sums in zip(self._mixtures, state.sums, strict=True)]

    def _record(self, index: int, state: _State, under: Realization | None) -> Realization:
        request, variable, wells = self.plan.request, self.plan.variable, self._wells
        cells, changed = self._rule.cells(
            self._scores(state), wells, under.cells if under else None
        )
        if request.active is not None:
            cells[~request.active] = variable.inactive
        diagnostics: dict[str, Any] = {"steps": 0.0, "finish_share": changed / request.grid.cells}
        member, offset = state.member, (0,) * len(request.grid.shape)
        strained = np.empty(0, np.intp)
        warnings: tuple[str, ...] = ()
        if under is not None:
            member, offset = replace(member, latent=under.latent), under.offset
            diagnostics |= under.diagnostics
            strained = bodies.uncovered_rows(request.wells, self.plan)[list(under.strained)]
            warnings = under.warnings
        elif (generated := state.generated) is not None:
            member = replace(member, latent=generated.latent)
            offset = tuple(generated.found.offset.tolist())
            diagnostics |= {"steps": float(generated.found.steps), **generated.found.diagnostics}
            warnings = generated.warnings
        pairs = zip(self._mixtures, state.sums, strict=True)
        if any(mixture.misses(sums).max(initial=0) > _FAR_OFF for mixture, sums in pairs):
            warnings += (_MISSED,)
        diagnostics["wells_honoured"] = float(np.count_nonzero(self._honoured(cells)))
        row = self._row.write(member)
        return Realization(
            index, cells, row, offset, diagnostics, tuple(strained.tolist()), warnings
        )


def _shift_for(needed: Floats, count: float) -> float:
    """Find the shift that takes `count` cells past their threshold, from what each needs."""
    if not len(needed):
        return 0.0
    shift = np.quantile(needed, min(1.0, count / len(needed))).clip(-_MOST_SHIFT, _MOST_SHIFT)
    return float(np.float32(shift))


def _check_no_search(request: Request) -> None:
    if request.method not in ("default", "decode") or request.options:
        field = "options" if request.options else "method"
        raise InputError(
            f"The residual draws everything here, and nothing is searched for. Drop `{field}`.",
            field,
        )


def _check_padding(covariance: Covariance, plan: Plan) -> None:
    nodes = padded_nodes(covariance, plan.lattice)
    if nodes > _MOST_PADDING * plan.request.grid.cells + _SPARE_NODES:
        raise InputError(
            f"The residual would need a lattice of {nodes:,} nodes, since its ranges are far "
            "longer one way than the other and lie across the grid's axes. Shorten the longer one.",
            "residual",
        )
