"""Fault hypotheses, each with the fields that a beam's variants would then give at the probe."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from infocus_hw.bench.faults import (
    Finding,
    channel_swaps,
    dead_elements,
    dead_panels,
    dead_tiles,
    reversed_sign,
    tile_swaps,
)
from infocus_hw.bench.verify.variants import Variants, halves
from infocus_hw.physics.channel import Channel
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.types import Bools, Complexes, phasors

_MOST_IN_ANY_COMBINATION = 8
_MOST_SINGLY = 64
_MOST_TO_SEARCH = 2048
_MIRRORS = {"left and right": (-1, 1), "top and bottom": (1, -1), "left and right, and top and bottom,": (-1, -1)}
_SIDES = {
    "left": ("the left half", "the right half"),
    "lower": ("the lower half", "the upper half"),
    "outer": ("the outer half", "the inner half"),
    "odd": ("the odd-numbered elements", "the even-numbered elements"),
}


class Hypothesis(NamedTuple):
    """A fault with a `name` is one that a pass must own up to, if the probe's position hides it."""

    finding: Finding
    fields: Complexes
    name: str | None = None


def faults(variants: Variants) -> list[Hypothesis]:
    """Those that are no matter of degree, so that they fail an array even when they cost this beam little."""
    return [*_sign(variants), *_mirrors(variants), *_dead(variants)]


def explanations(variants: Variants) -> list[Hypothesis]:
    """Those that only explain a failure. Some of them are as small as a good array's own errors."""
    if variants.beam.profile.elements > _MOST_TO_SEARCH:
        return []
    return [*_swaps(variants), *_other_angles(variants)]


def _sign(variants: Variants) -> Iterator[Hypothesis]:
    beam = variants.beam
    if beam.profile.bits > 1:
        turns = phasors(-2 * beam.setup.phase_table)[np.array([each.codes for each in variants.beams])]
        fields = (variants.weights * turns) @ variants.terms
        yield Hypothesis(reversed_sign(beam.profile), fields, "a reversed phase sign")


def _mirrors(variants: Variants) -> Iterator[Hypothesis]:
    """The probe at its mirror image. A surface that is numbered from the wrong side mirrors its feed too."""
    model, target = variants.beam.model, variants.beam.target
    wide = np.ptp(model.positions[:, :2], axis=0) > 0
    for sides, (across, up) in _MIRRORS.items():
        if (across > 0 or wide[0]) and (up > 0 or wide[1]):
            text = f"the beam is mirrored: {sides} are exchanged, in the elements' order or in where the probe stands"
            probe, feed = (at and Target(at.x * across, at.y * up, at.z) for at in (target, model.feed))
            assert probe
            for source in dict.fromkeys([feed, model.feed]):
                if model.clearance(np.array([tuple(at) for at in (probe, source) if at])).min() <= 0:
                    continue
                fields = variants.weights @ Channel.to(replace(model, feed=source), probe).terms(variants.frequency)
                named = across != up and source == feed
                yield Hypothesis(Finding("mirrored", text), fields, f"{sides} exchanged" if named else None)


def _dead(variants: Variants) -> Iterator[Hypothesis]:
    active = variants.beam.active
    for finding, dead in _dead_sets(variants):
        if (dead & active).any() and (active & ~dead).any():
            yield Hypothesis(finding, variants.weights @ (variants.terms * ~dead))


def _dead_sets(variants: Variants) -> Iterator[tuple[Finding, Bools]]:
    profile = variants.beam.profile
    for panels in _some_of(len(profile.panels)):
        yield dead_panels(profile.panels[index] for index in panels), np.isin(profile.panel_of, panels)
    if profile.tiles < profile.elements:
        tile_of = profile.wiring.slots()[0]
        for tiles in _some_of(profile.tiles):
            yield dead_tiles(profile.wiring, tiles), (tile_of[:, None] == tiles).any(axis=1)
    numbers = np.arange(profile.elements)
    for elements in _some_of(profile.elements):
        yield dead_elements(elements), (numbers[:, None] == elements).any(axis=1)
    for name, half in halves(profile.positions).items():
        for side, dead in zip(_SIDES[name], (half, ~half), strict=True):
            yield Finding("dead_element", f"no signal from {side}, as seen from the front"), dead


def _some_of(count: int) -> Iterator[tuple[int, ...]]:
    most = count - 1 if count <= _MOST_IN_ANY_COMBINATION else int(count <= _MOST_SINGLY)
    for size in range(1, most + 1):
        yield from combinations(range(count), size)


def _swaps(variants: Variants) -> Iterator[Hypothesis]:
    profile = variants.beam.profile
    tiles = range(profile.tiles if profile.tiles <= _MOST_SINGLY else 0)
    for swap in (*tile_swaps(profile.wiring, tiles), *channel_swaps(profile.wiring, tiles)):
        yield Hypothesis(swap.finding, variants.weights @ variants.terms[swap.order(profile.elements)])


def _other_angles(variants: Variants) -> Iterator[Hypothesis]:
    model, target = variants.beam.model, variants.beam.target
    angles = np.arange(-85, 85.1, 0.5)
    points = np.array([tuple(Target.polar(target.distance, angle, target.azimuth_deg)) for angle in angles.tolist()])
    others = (model.clearance(points) > 0) & (np.abs(angles - target.angle_deg) >= 0.5)
    rest = f"and the beam is for {target.angle_deg:.4g}°: check where it stands, the profile's pitch and the frequency"
    every = Channel.to(model, points[others]).terms(variants.frequency) @ variants.weights.T
    for angle, fields in zip(angles[others].tolist(), every, strict=True):
        yield Hypothesis(Finding("probe_elsewhere", f"the readings fit a probe at {angle:g}°, {rest}"), fields)
