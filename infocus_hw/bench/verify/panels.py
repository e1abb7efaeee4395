"""Hypotheses for an aperture of panels: that some are turned, on one another's ports, or out of phase."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from infocus_hw.bench.faults import Finding, swapped_panels, turned_panels
from infocus_hw.bench.verify.hypotheses import Hypothesis
from infocus_hw.bench.verify.variants import Variants
from infocus_hw.devices.panel import turned
from infocus_hw.physics.channel import Channel
from infocus_hw.physics.types import TAU, Complexes, Floats, phasors

_MOST_SWAPPED, _MOST_MOUNTINGS = 64, 600
# With more phases to fit, so few readings could be made to fit a wrong mounting, or anything at all.
_MOST_FREE_WITH_MOUNTINGS, _MOST_FREE = 6, 9
_STARTS, _STEPS, _KEPT = 16, 25, 4
_OUT_OF_PHASE_DEG = 20


class Mounting(NamedTuple):
    """For each panel, counted from 0: the one whose codes reach it, and the degrees by which it is turned further."""

    sources: tuple[int, ...]
    turns: tuple[int, ...]

    def turning(self, panel: int, degrees: int) -> "Mounting":
        turns = list(self.turns)
        turns[panel] = (turns[panel] + degrees) % 360
        return self._replace(turns=tuple(turns))

    def swapping(self, one: int, other: int) -> "Mounting":
        sources = list(self.sources)
        sources[one], sources[other] = sources[other], sources[one]
        return self._replace(sources=tuple(sources))


class PanelHypotheses:
    def __init__(self, variants: Variants) -> None:
        self._variants, self._panels = variants, variants.beam.profile.panels
        self._right = Mounting(tuple(range(len(self._panels))), (0,) * len(self._panels))
        self._terms = {0: variants.terms}
        self._shares: dict[tuple[int, int, int], Complexes] = {}

    def faults(self) -> Iterator[Hypothesis]:
        """One panel turned, or two swapped. Half a turn may negate what a panel radiates, but not what it reflects."""
        for mounting in self._one_step_from(self._right, (90, 180, 270)):
            shares, halved = self._shares_of(mounting), np.equal(mounting.turns, 180)
            name = "a panel that is turned" if any(mounting.turns) else "two panels on each other's ports"
            yield Hypothesis(self._finding(mounting), shares.sum(axis=1), name)
            if halved.any() and not self._variants.beam.feed:
                yield Hypothesis(self._finding(mounting), shares @ np.where(halved, -1, 1))

    def explanations(self, amplitudes: Floats) -> Iterator[Hypothesis]:
        """Several such faults at once, and each panel with the phase that fits these readings."""
        if not 1 < len(self._panels) <= _MOST_SWAPPED:
            return
        mountings = self._mountings()
        shares = np.array([self._shares_of(each) for each in mountings])
        yield from map(Hypothesis, map(self._finding, mountings[1:]), shares[1:].sum(axis=2))
        if len(self._panels) > _MOST_FREE:
            return
        tried, fine = len(shares) if len(self._panels) <= _MOST_FREE_WITH_MOUNTINGS else 1, self._variants.fine
        phases, misfits = _fitted_phases(shares[:tried, fine], amplitudes[fine], self._variants.sensitivities[fine])
        for index in np.argsort(misfits)[:_KEPT].tolist():
            leads = np.degrees(np.angle(phases[index] / phases[index, 0]))
            if np.abs(leads).max() > _OUT_OF_PHASE_DEG:
                yield Hypothesis(self._finding(mountings[index], leads), shares[index] @ phases[index])

    def _one_step_from(self, mounting: Mounting, turns: tuple[int, ...]) -> Iterator[Mounting]:
        panels = self._panels
        yield from itertools.starmap(mounting.turning, itertools.product(range(len(panels)), turns))
        for one, other in itertools.combinations(range(len(panels)) if len(panels) <= _MOST_SWAPPED else (), 2):
            if panels[one].profile.elements == panels[other].profile.elements:
                yield mounting.swapping(one, other)

    def _mountings(self) -> list[Mounting]:
        """The right one; those that come of a slip in the profile or the command; and then the nearest to the right."""
        right, turns = self._right, [round(panel.turn_deg) for panel in self._panels]
        found = [right, *(right._replace(turns=tuple(-times * turn % 360 for turn in turns)) for times in (1, 2))]
        if len({panel.profile.elements for panel in self._panels}) == 1:
            found.append(right._replace(sources=right.sources[::-1]))
        found, done = list(dict.fromkeys(found)), 0
        while done < len(found) < _MOST_MOUNTINGS:
            found, done = list(dict.fromkeys([*found, *self._one_step_from(found[done], (180,))])), done + 1
        return found

    def _shares_of(self, mounting: Mounting) -> Complexes:
        """What each panel gives at the probe, by variant and panel."""
        ways = [(panel, *way) for panel, way in enumerate(zip(*mounting, strict=True))]
        for panel, source, turn in set(ways) - self._shares.keys():
            weights = self._variants.weights[:, self._panels[source].elements]
            self._shares[panel, source, turn] = weights @ self._turned_terms(turn)[self._panels[panel].elements]
        return np.column_stack([self._shares[way] for way in ways])

    def _turned_terms(self, degrees: int) -> Complexes:
        """The steering vector, with every panel turned about its own centre."""
        if degrees not in self._terms:
            model, panels = self._variants.beam.model, self._panels
            positions = np.vstack([turned(panel.positions, degrees, panel.centre) for panel in panels])
            rolls = np.full(len(positions), math.radians(degrees)) + (0 if model.rolls is None else model.rolls)
            channel = Channel.to(replace(model, positions=positions, rolls=rolls), self._variants.beam.target)
            self._terms[degrees] = channel.terms(self._variants.frequency)
        return self._terms[degrees]

    def _finding(self, mounting: Mounting, leads_deg: Floats | None = None) -> Finding:
        panels, found = self._panels, []
        if moved := {panels[source]: panels[at] for at, source in enumerate(mounting.sources) if source != at}:
            found.append(swapped_panels(moved))
        if turns := {panel: turn for panel, turn in zip(panels, mounting.turns, strict=True) if turn}:
            found.append(turned_panels(turns))
        if leads_deg is not None:
            leads = ", ".join(f"{lead:z.0f}°" for lead in leads_deg)
            text = f"the panels are out of phase, with leads of about {leads}: `calibrate` measures that"
            found.append(Finding("panel_phases", text))
        return Finding(found[0].cause, "; and ".join(each.text for each in found))


def _fitted_phases(shares: Complexes, amplitudes: Floats, sensitivities: Floats) -> tuple[Complexes, Floats]:
    """For each mounting, the phasors with which its panels best give these amplitudes, and the misfit that is left.

    By alternating projections from random starts, with a steady leak as one more share.
    """
    shares = shares / np.abs(shares).mean()
    columns = np.concatenate([shares, np.ones_like(shares[..., :1])], axis=2) / sensitivities[:, None]
    inverse, wanted = np.linalg.pinv(columns), (amplitudes / sensitivities)[:, None]
    gains = phasors(np.random.default_rng(0).uniform(0, TAU, (columns.shape[2], _STARTS)))
    gains[-1] *= np.arange(_STARTS) % 2 * shares.shape[2]
    for _ in range(_STEPS):
        fields = columns @ gains
        gains = inverse @ (fields * (wanted / (np.abs(fields) + 1e-300)))
        sizes = np.abs(gains[:, :-1]) + 1e-300
        gains[:, :-1] *= sizes.mean(axis=1, keepdims=True) / sizes
    misfits = np.linalg.norm(np.abs(columns @ gains) - wanted, axis=1)
    return phasors(np.angle(gains[np.arange(len(gains)), :-1, misfits.argmin(axis=1)])), misfits.min(axis=1)
