"""An emulated aperture of panels: an emulator for each board, and one room and one meter over all."""

import contextlib
import functools
import re
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from infocus_emulator.emulator import BY_NUMBER, Emulator
from infocus_emulator.impairments import Elements, Impairments
from infocus_emulator.line import LinkFaults
from infocus_emulator.room import Room
from infocus_emulator.serve import Server, ServerGroup
from infocus_hw.bench.check.state import ArrayState
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.panel import Panel
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError
from infocus_hw.generate.firmware.engine import EngineOption


class PanelsEmulator(Emulator):
    """The boards end at their chips: the impairments beyond those are the aperture's. Every line has the `faults`.

    `latches` counts those of all panels, and `on_latch` is called at each.
    """

    def __init__(
        self,
        profile: Profile,
        *,
        impairments: Impairments | None = None,
        faults: LinkFaults | None = None,
        codebook: Codebook | None = None,
        engine: EngineOption = None,
        on_latch: Callable[[ArrayState], None] | None = None,
        **options: Any,
    ) -> None:
        if engine not in (None, False):
            raise InputError(f"{profile.name} is made of panels, which take no compact beams; leave the engine out")
        if codebook:
            profile.require_same(codebook.profile, "codebook")
        self.profile, self.impairments, self.latches = profile, impairments or Impairments(), 0
        self._elements, self._room = Elements(profile, self.impairments), Room(self.impairments)
        self._on_latch, self._latching, faults = on_latch, threading.RLock(), faults or LinkFaults()
        self.panels = [
            Emulator(
                panel.profile,
                impairments=self._within_the_chips(panel),
                faults=replace(faults, seed=faults.seed + panel.number - 1),
                codebook=codebook and codebook.panel(panel.number),
                engine=False,
                on_latch=self._latched,
                **options,
            )
            for panel in profile.panels
        ]
        self.url = [str(board.url) for board in self.panels]
        BY_NUMBER[" ".join(self.url)] = self

    def _within_the_chips(self, panel: Panel) -> Impairments:
        tiles = (tile - panel.tiles.start for tile in self.impairments.corrupt_tiles)
        corrupt = [tile for tile in tiles if 1 <= tile <= panel.profile.tiles]
        return Impairments(corrupt_tiles=corrupt, missed_latches=self.impairments.missed_latches)

    def _latched(self, _: ArrayState) -> None:
        with self._latching:
            self.latches += 1
            if self._on_latch:
                self._on_latch(self._state_as_it_is())

    def state(self) -> ArrayState:
        with contextlib.ExitStack() as lines:
            for board in self.panels:
                lines.enter_context(board.inside.line.between_steps())
            return self._state_as_it_is()

    def _state_as_it_is(self) -> ArrayState:
        """Without waiting for any line, since a latch's thread holds its own."""
        chips = [board.inside.chips for board in self.panels]
        live, shadow = np.zeros((2, self.profile.tiles, self.profile.registers.tile_bytes), np.uint8)
        for panel, each in zip(self.profile.panels, chips, strict=True):
            own = panel.tiles, slice(panel.profile.registers.tile_bytes)
            live[own], shadow[own] = each.live_image(), each.shadow_image()
        state = self._elements.state(live, shadow)
        return replace(state, amplitudes=state.amplitudes * np.concatenate([each.powered() for each in chips]))

    @property
    def live(self) -> bool:
        return all(board.live for board in self.panels)

    def trigger(self, edges: int = 1) -> None:
        for board in self.panels:
            board.trigger(edges)

    def serve(self, tcp: str | None = None, *, iio: bool = False) -> Server:
        """`.port` is a list. TCP ports count up from the one given, unless that is 0."""

        def address(index: int) -> str | None:
            return tcp and re.sub(r"\d{1,5}$", lambda port: str(int(port[0]) and int(port[0]) + index), tcp.strip())

        return ServerGroup(functools.partial(board.serve, address(at), iio=iio) for at, board in enumerate(self.panels))
