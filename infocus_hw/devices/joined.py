"""Several boards in a plane, as the profile of one aperture.

Elements and tiles are numbered panel after panel. The aperture has the model, and each board keeps its own registers,
fingerprint and link.
"""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from infocus_hw.devices import rules
from infocus_hw.devices.layout import Wiring
from infocus_hw.devices.panel import Panel, turned
from infocus_hw.devices.profile import Profile, from_json
from infocus_hw.devices.registers import RegisterMap
from infocus_hw.devices.schema import (
    DRIVER_ONLY,
    MAX_ELEMENTS,
    MAX_PANELS,
    Fault,
    GeometrySpec,
    PanelsSpec,
    ProfileSpec,
)
from infocus_hw.errors import InputError, ProfileError, brief
from infocus_hw.lazy import cached_property
from infocus_hw.physics.facing import Facing
from infocus_hw.physics.types import Bools, Bytes, Integers

_FOR_THE_WHOLE = ("name", "description", "band", "feed", "receiver", "notes")
# What the model has one of for all elements, and so what boards must agree in.
_SHARED: dict[str, Callable[[Profile], object]] = {
    "whether they reflect": lambda board: board.spec.geometry.reflecting,
    "their phase states": lambda board: (board.spec.states.model_dump(exclude={"columns"}), board.first_codes.tolist()),
    "their gain levels": lambda board: board.gain and (board.gain.full, board.gain.amplitudes.tobytes()),
    "their element pattern": lambda board: [
        getattr(board.spec.element, key, None) for key in ("cos_power", "pattern", "embedded")
    ],
    "the size of their cells": lambda board: board.spec.geometry.reflecting and f"{board.cell_area:.3g}",
}


class JoinedProfile(Profile):
    """`given` is the profile as it was written, and `parts` are the profiles that its panels name.

    Its `spec` describes the aperture as listed points. It has no bus, since only its panels can be reached.
    """

    def __init__(self, given: PanelsSpec, parts: Mapping[str, Profile]) -> None:
        self.given, self.parts, self.panels = given, parts, tuple(_panels(given, parts))
        super().__init__(_as_one(given, self.panels))
        self.gain, self.wiring = self.panels[0].profile.gain, _wiring(self.panels)
        self.tiles, self.registers = len(self.wiring.elements), _PanelRegisters(self.panels)
        self.can_switch_off = all(board.can_switch_off for board in self.boards)
        self.image_bytes = sum(panel.profile.image_bytes for panel in self.panels)

    @classmethod
    def checked(cls, given: PanelsSpec, parts: Mapping[str, Profile], source: str, *, stored: bool = False) -> Self:
        """A ProfileError lists what keeps these boards from being one aperture."""
        boards = [parts[entry.profile] for entry in given.panels]
        faults = list(rules.band_faults(given.band))
        if sum(len(board.panels) or 1 for board in boards) > MAX_PANELS:
            faults.append(("panels", f"there are over {MAX_PANELS} in all, which is the limit; use fewer"))
        elif sum(board.elements for board in boards) > MAX_ELEMENTS:
            faults.append(("panels", f"they have over {MAX_ELEMENTS:,} elements in all, which is the limit; use fewer"))
        else:
            panels = list(_panels(given, parts))
            faults += [*_board_faults(panels), *(() if stored else _overlaps(panels))]
        if given.feed and not boards[0].spec.geometry.reflecting:
            faults.append(("feed", "only a reflecting surface has a feed; remove it"))
        if faults:
            raise ProfileError(source, faults)
        return cls(given, parts)

    @classmethod
    def restored(cls, stored: dict[str, Any], source: str) -> Self:
        parts = {key: from_json(json.dumps(board)) for key, board in stored.pop("boards").items()}
        return cls.checked(PanelsSpec.model_validate(stored), parts, source, stored=True)

    def require_registers(self, what: str, way_out: str = "") -> None:
        raise InputError(
            f"{what} is for one board, and {self.name} has {len(self.panels)} panels; use one panel's own profile, or "
            "its part of a beam: `infocus-hw extract BEAM --panel N`, or beam.panel(N) in Python"
        )

    @cached_property
    def as_json(self) -> str:
        boards = {key: json.loads(board.as_json) for key, board in self.parts.items()}
        return json.dumps(self.given.model_dump(exclude_none=True) | {"boards": boards})

    @cached_property
    def first_codes(self) -> Integers:
        return self.panels[0].profile.first_codes

    @cached_property
    def facing(self) -> Facing:
        return Facing()

    @cached_property
    def cell_area(self) -> float:
        return self.panels[0].profile.cell_area

    @cached_property
    def fingerprint(self) -> bytes:
        """Of the boards' own, and of where they are. No device holds it."""
        places = np.rint(np.array([[*panel.at, panel.turn_deg] for panel in self.panels]) * 1e9 + 0.0137).astype("<i8")
        boards = b"".join(panel.profile.fingerprint for panel in self.panels)
        return hashlib.sha256(boards + places.tobytes()).digest()[:8]


def _panels(given: PanelsSpec, parts: Mapping[str, Profile]) -> Iterator[Panel]:
    """The panels of a part that has its own take its place, in their order."""
    number = elements = tiles = 0
    for entry in given.panels:
        part = parts[entry.profile]
        for inner in part.panels or [Panel(0, part, (0, 0), 0, None, slice(0), slice(0))]:
            board, number = inner.profile, number + 1
            x, y = (turned(np.array([inner.at]), entry.turn)[0] + entry.at).tolist()
            phases = [phase for phase in (inner.phase_deg, entry.phase) if phase is not None]
            spans = slice(elements, elements := elements + board.elements), slice(tiles, tiles := tiles + board.tiles)
            turn = round(inner.turn_deg + entry.turn, 6) % 360
            yield Panel(number, board, (x, y), turn, sum(phases) if phases else None, *spans)


def _as_one(given: PanelsSpec, panels: Sequence[Panel]) -> ProfileSpec:
    """A board's S-matrix is of its own ports, and stays with it."""
    first, points = panels[0].profile.spec, np.vstack([panel.positions for panel in panels]).tolist()
    return ProfileSpec(
        **{key: getattr(given, key) for key in _FOR_THE_WHOLE},
        geometry=GeometrySpec.model_construct(shape="points", points=points, reflecting=first.geometry.reflecting),
        element=first.element and first.element.model_copy(update={"touchstone": None}),
        states=first.states,
        **DRIVER_ONLY,
    )


def _wiring(panels: Sequence[Panel]) -> Wiring:
    own = [panel.profile.wiring for panel in panels]
    elements, names = np.full((panels[-1].tiles.stop, max(each.elements.shape[1] for each in own)), -1), []
    for panel, wiring in zip(panels, own, strict=True):
        elements[panel.tiles, : wiring.elements.shape[1]] = np.append(panel.indices, -1)[wiring.elements]
        tiles = range(panel.profile.tiles)
        names += [f"{panel}, its {wiring.label(tile)}" for tile in tiles] if len(tiles) > 1 else [str(panel)]
    selects, addresses = ([n for each in own for n in getattr(each, key)] for key in ("selects", "addresses"))
    return Wiring(elements, selects, addresses, names)


def _board_faults(panels: Sequence[Panel]) -> Iterator[Fault]:
    first, firsts = panels[0], {panel.profile: panel for panel in reversed(panels)}
    for board, panel in reversed(firsts.items()):
        if board.facing.tilt_deg:
            yield "panels", f"{panel}, {board.name}, is tilted; panels lie in one plane, so give it one that faces +z"
        if differ := [what for what, of in _SHARED.items() if of(board) != of(first.profile)]:
            yield (
                "panels",
                f"{first} ({first.profile.name}) and {panel} ({board.name}) differ in {' and in '.join(differ)}, and "
                "an aperture is designed with one model for all its elements; join only boards that agree in that",
            )
    if (patterns := first.profile.spec.embedded) and (crossed := [panel for panel in panels if panel.turn_deg % 180]):
        yield (
            "panels",
            f"the embedded patterns hold only the field along {patterns.polarisation}, so that of {brief(crossed)} "
            "is not known; give such a board a turn of 0 or 180",
        )


def _overlaps(panels: Sequence[Panel]) -> Iterator[Fault]:
    pairs = (pair for pair in itertools.combinations(panels, 2) if pair[0].overlaps(pair[1]))
    for one, other in itertools.islice(pairs, 10):
        yield (
            "panels",
            f"{one}, at {one.place}, and {other}, at {other.place}, overlap: {one} takes up {one.size}; "
            "`at` is where a board's centre goes, so move them apart",
        )


class _PanelRegisters(RegisterMap):
    """The boards' own images, one below another. Where tiles differ in length, the shorter rows end in zeros."""

    def __init__(self, panels: Sequence[Panel]) -> None:
        self._panels, self.gain = panels, panels[0].profile.gain
        self.tile_bytes = max(panel.profile.registers.tile_bytes for panel in panels)

    def pack(self, wiring: Wiring, codes: Integers, on: Bools, gain_codes: Integers | None = None) -> Bytes:
        image = np.zeros((len(wiring.elements), self.tile_bytes), np.uint8)
        for panel in self._panels:
            board, own = panel.profile, panel.elements
            rows = board.registers.pack(
                board.wiring, codes[own], on[own], None if gain_codes is None else gain_codes[own]
            )
            image[panel.tiles, : rows.shape[1]] = rows
        return image

    def unpack(self, wiring: Wiring, image: Bytes) -> tuple[Integers, Bools]:
        codes, on = self._by_element(wiring, image, lambda board, *given: np.array(board.unpack(*given)), 2)
        return codes, on > 0

    def gain_codes(self, wiring: Wiring, image: Bytes) -> Integers | None:
        return self._by_element(wiring, image, RegisterMap.gain_codes, 1)[0] if self.gain else None

    def _by_element(self, wiring: Wiring, image: Bytes, read: Callable[..., Any], count: int) -> Integers:
        """`read` gives so many values for each channel of a board."""
        values = np.full((count, *wiring.elements.shape), -1, np.int32)
        for panel in self._panels:
            board, shape = panel.profile, panel.profile.wiring.elements.shape
            every = replace(board.wiring, elements=np.arange(shape[0] * shape[1]).reshape(shape))
            found = read(board.registers, every, image[panel.tiles, : board.registers.tile_bytes])
            values[:, panel.tiles, : shape[1]] = np.reshape(found, (count, *shape))
        return values.reshape(count, -1).take(wiring.places, axis=1)
