"""The ways in which an emulated array can be as imperfect as hardware."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from infocus_hw.bench.check.state import ArrayState
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError
from infocus_hw.physics.channel import Channel
from infocus_hw.physics.geometry import Point
from infocus_hw.physics.types import Bools, Bytes, Complexes, Floats, Integers, wrap


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """What is wrong with the array. Elements, tiles, channels and latches count from 1, and a code's bits from 0.

    Only `corrupt_tiles`, whose registers store every bit flipped, can be seen by reading back. `stuck_bits` holds
    (element, bit, level), `swapped_channels` (tile, channel, channel) and `swapped_tiles` (tile, tile). `snr_db` is
    the signal to noise ratio of one reading of a perfectly focused beam.

    An aperture of panels numbers them all as one, and each panel misses the `missed_latches`. Its `turned_panels` are
    upside down from what the profile says, `swapped_panels` holds (panel, panel) that are on each other's ports, and
    `panel_phases_deg` has a lead for each panel.

    The rest are its room. The `receiver` is at a place that the host is not told. After `moves_after` readings it goes
    to and fro between there and `moves_to`, by `moves_by` metres a reading. `echoes` holds (place, loss in dB) of flat
    reflectors, and `blocked_db` is a loss in the line of sight. What passes no phase shifter is `leak_db` below a
    perfectly focused beam, at a phase that follows the `seed`.
    """

    seed: int = 0
    phase_rms_deg: float = 0.0
    gain_rms_db: float = 0.0
    delay_rms_ps: float = 0.0
    dead_elements: Sequence[int] = ()
    dead_tiles: Sequence[int] = ()
    corrupt_tiles: Sequence[int] = ()
    stuck_bits: Sequence[tuple[int, int, int]] = ()
    swapped_channels: Sequence[tuple[int, int, int]] = ()
    swapped_tiles: Sequence[tuple[int, int]] = ()
    turned_panels: Sequence[int] = ()
    swapped_panels: Sequence[tuple[int, int]] = ()
    panel_phases_deg: Sequence[float] = ()
    reversed_sign: bool = False
    missed_latches: Sequence[int] = ()
    snr_db: float | None = None
    receiver: Point | None = None
    moves_to: Point | None = None
    moves_by: float = 0.0
    moves_after: int = 0
    echoes: Sequence[tuple[Point, float]] = ()
    blocked_db: float = 0.0
    leak_db: float | None = None

    def __post_init__(self) -> None:
        sizes = dict.fromkeys(("dead_elements", "dead_tiles", "corrupt_tiles", "missed_latches", "turned_panels"), 1)
        sizes |= {"stuck_bits": 3, "swapped_channels": 3, "swapped_tiles": 2, "swapped_panels": 2}
        for name, size in sizes.items():
            given = np.array(getattr(self, name), dtype=object)
            fits = given.ndim and (given.shape[1:] == (() if size == 1 else (size,)) or not given.size)
            if not (fits and all(isinstance(number, int | np.integer) for number in given.flat)):
                example = [3, 17] if size == 1 else [tuple(range(1, size + 1))]
                raise InputError(f"{name} is {getattr(self, name)!r}; give a list such as {example}")
        self._require_a_room()

    def _require_a_room(self) -> None:
        try:
            losses = [float(loss) for _, loss in self.echoes]
        except (TypeError, ValueError):
            raise InputError(f"echoes is {self.echoes!r}; give places and losses, as in [((1, 0, 2), 6)]") from None
        _within("a loss in dB of", [*losses, self.blocked_db, self.leak_db or 0], 0, 300)
        _within("a movement of", [self.moves_by, self.moves_after], 0, 1e9)
        moves = [self.receiver is not None, self.moves_to is not None, self.moves_by > 0]
        if (any(moves[1:]) or self.moves_after) and not all(moves):
            raise InputError("to move, a receiver needs its place, the place that it moves to, and what it moves by")


def _within(name: str, numbers: Sequence[float], first: float, last: float) -> None:
    for number in numbers:
        if not (isinstance(number, Real) and first <= number <= last):
            raise InputError(f"the impairments have {name} {number}; give one from {first:g} to {last:g}")


def _reached(profile: Profile, faults: Impairments) -> Integers:
    """The element in whose place each one's codes radiate."""
    reached = np.arange(profile.elements)
    for one, other in ((profile.panel(number) for number in pair) for pair in faults.swapped_panels):
        if one.profile.fingerprint != other.profile.fingerprint:
            raise InputError(f"{one} and {other} are different boards, and cannot stand in for each other")
        reached[one.indices], reached[other.indices] = reached[other.indices], reached[one.indices]
    places = np.arange(profile.elements)
    for panel in map(profile.panel, faults.turned_panels):
        if (landing := panel.landing(180)) is None:
            raise InputError(f"{panel} would cover other places if it were upside down, which cannot be emulated")
        places[panel.elements] = landing
    return places[reached]


def _panel_leads_deg(profile: Profile, faults: Impairments) -> Floats:
    if np.shape(faults.panel_phases_deg) != (len(profile.panels),):
        count = len(profile.panels)
        way_out = "give a phase for each" if count else "leave the panel phases out"
        raise InputError(f"{profile.name} has {count or 'no'} panels; {way_out}")
    _within("a panel's phase of", faults.panel_phases_deg, -360, 360)
    return np.array(faults.panel_phases_deg, np.float64)[profile.panel_of]


class Elements:
    """Everything between the live registers and the air."""

    def __init__(self, profile: Profile, faults: Impairments) -> None:
        self._profile, self._faults = profile, faults
        wired = profile.wiring.elements
        swapped_tiles = [tile for pair in faults.swapped_tiles for tile in pair]
        _within("element", [*faults.dead_elements, *(bit[0] for bit in faults.stuck_bits)], 1, profile.elements)
        tiles = [*faults.dead_tiles, *faults.corrupt_tiles, *swapped_tiles, *(s[0] for s in faults.swapped_channels)]
        _within("tile", tiles, 1, profile.tiles)
        _within("channel", [channel for swap in faults.swapped_channels for channel in swap[1:]], 1, wired.shape[1])
        _within("bit", [bit[1] for bit in faults.stuck_bits], 0, profile.bits - 1)
        _within("level", [bit[2] for bit in faults.stuck_bits], 0, 1)
        _within("latch", faults.missed_latches, 1, math.inf)
        _within("seed", [faults.seed], 0, math.inf)
        _within("an rms error of", [faults.phase_rms_deg, faults.gain_rms_db], 0, 360)
        _within("an rms delay of", [faults.delay_rms_ps], 0, 1e6)
        _within("a signal to noise ratio of", [faults.snr_db or 0], -100, 300)

        self._noise = np.random.default_rng([faults.seed, 1])
        wired = wired.copy()
        for tile, first, second in faults.swapped_channels:
            wired[tile - 1, [first - 1, second - 1]] = wired[tile - 1, [second - 1, first - 1]]
        for first, second in faults.swapped_tiles:
            wired[[first - 1, second - 1]] = wired[[second - 1, first - 1]]
        self._wiring = replace(profile.wiring, elements=np.append(_reached(profile, faults), -1)[wired])

        phases, gains, delays = np.random.default_rng(faults.seed).standard_normal((3, profile.elements))
        self.phase_errors = np.radians(faults.phase_rms_deg) * phases if faults.phase_rms_deg else None
        if np.size(faults.panel_phases_deg):
            self.phase_errors = np.radians(faults.phase_rms_deg * phases + _panel_leads_deg(profile, faults))
        self._gain_errors_db = faults.gain_rms_db * gains if faults.gain_rms_db else None
        self._delay_errors = faults.delay_rms_ps * 1e-12 * delays if faults.delay_rms_ps else None
        self.gains = 10 ** (faults.gain_rms_db * gains / 20)
        on_dead_tiles = profile.wiring.elements[[tile - 1 for tile in faults.dead_tiles]]
        self.gains[on_dead_tiles[on_dead_tiles >= 0]] = 0
        self.gains[[element - 1 for element in faults.dead_elements]] = 0

    def _codes(self, image: Bytes) -> tuple[Integers, Bools]:
        codes, on = self._profile.registers.unpack(self._wiring, image)
        for element, bit, level in self._faults.stuck_bits:
            if codes[element - 1] >= 0:
                codes[element - 1] = codes[element - 1] & ~(1 << bit) | level << bit
        known = codes < self._profile.state_count
        return np.where(known, codes, -1), on & known

    def noise(self, channel: Channel, frequencies: Floats) -> Complexes | float:
        """What one sweep at the end of these rays adds to g(f)."""
        if self._faults.snr_db is None:
            return 0.0
        size = channel.in_phase(1.0, frequencies) * 10 ** (-self._faults.snr_db / 20)
        return np.asarray(size * (self._noise.standard_normal((len(size), 2)) @ (1, 1j)) / math.sqrt(2))

    def state(self, live: Bytes, shadow: Bytes) -> ArrayState:
        codes, on = self._codes(live)
        table = self._profile.state_phases
        phases = np.append(wrap(-table) if self._faults.reversed_sign else table, 0.0)[codes]
        unlatched = None if np.array_equal(live, shadow) else self._codes(shadow)[0]
        amplitudes, gain_codes = self.gains * on, self._profile.registers.gain_codes(self._wiring, live)
        if self._profile.gain and gain_codes is not None:
            amplitudes *= np.where(on, self._profile.gain.amplitudes[gain_codes], 0)
        return ArrayState(
            codes=codes,
            phases=phases,
            amplitudes=amplitudes,
            phase_errors=self.phase_errors,
            unlatched=unlatched,
            fingerprint=self._profile.fingerprint,
            gain_codes=gain_codes,
            gain_errors_db=self._gain_errors_db,
            delay_errors=self._delay_errors,
        )
