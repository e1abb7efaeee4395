"""From a descriptor to codes, in whole numbers.

root  = floor(sqrt((x − column)² + (y − row)² + z²))
path  = (root + extra − start) mod 2^path_bits
phase = ((path << 8 − unit_bits) + ψ[path >> unit_bits − 2] + trim) mod 256
code  = codes[phase]

`column` and `row` are the element's place. `path_bits` is enough for the longest difference between two paths. A root
has 23 bits, so a target must lie within 2²³ − 1 units, less the distance to the lattice's corner.
"""

import functools
import math
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from infocus_hw.devices.engine.descriptor import PHASE_BITS, Descriptor
from infocus_hw.devices.engine.lattice import Lattice
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError
from infocus_hw.lazy import cached_property
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.model import Model
from infocus_hw.physics.states import States
from infocus_hw.physics.types import TAU, Bools, Bytes, C, Floats, Integers, Subset

ROOT_BITS = 23
PHASES = 1 << PHASE_BITS
# ψ has 2^ENTRY_BITS entries to a wavelength.
ENTRY_BITS = 2
MOST_ENTRIES = 8192
_COARSEST_UNIT_BITS = 6
_WANTED_REACH = 101.0
# With more elements than this, and no more states, a coarse unit's errors average away.
_FEW_ELEMENTS, _FEW_STATES = 256, 16

_lattice = functools.lru_cache(maxsize=4)(Lattice.of)


@dataclass(frozen=True, eq=False)
class Engine:
    """All that a device holds, for one profile, carrier, feed and calibration.

    Lengths count `unit` metres, which is a wavelength over 2^unit_bits. `codes` has the code for each of 256 phases.
    For each element, `extras` is the path of its feed and its delay error, and `trims` the phase that its calibration
    adds; either is None if it would be all zero. An element that is `dead` has code 0, and is off.
    """

    profile: Profile
    unit: float
    unit_bits: int
    lattice: Lattice
    codes: Integers
    extras: Integers | None
    trims: Integers | None
    dead: Bools

    @classmethod
    def of(cls, profile: Profile, model: Model, states: States, dead: Bools) -> Self:
        if model.shifter.delay:
            raise InputError(
                f"the states of {profile.name} are time delays, and a device computes only phases; leave --compact out"
            )
        wavelength, bits = C / model.carrier, _COARSEST_UNIT_BITS
        if profile.elements <= _FEW_ELEMENTS or len(states.codes) > _FEW_STATES:
            bits = max(min(ROOT_BITS - math.ceil(math.log2(_WANTED_REACH / wavelength)), PHASE_BITS), bits)
        unit = wavelength / (1 << bits)
        delays = np.zeros(profile.elements) if model.delay_errors is None else model.delay_errors
        fed = np.linalg.norm(profile.positions - tuple(model.feed), axis=1) if model.feed else 0.0
        extras = _whole((fed + C * delays) / unit, dead)
        extras[~dead] -= extras[~dead].min()
        trims = _whole((model.phase_errors / TAU + model.carrier * delays) * -PHASES, dead) % PHASES
        # Just short of the middle of each step, so that 256 even states leave no ties.
        codes = states.quantise((np.arange(PHASES) + 0.4999) * (TAU / PHASES))
        engine = cls(profile, unit, bits, _lattice(profile, unit), codes, _if_any(extras), _if_any(trims), dead)
        if engine.entries > MOST_ENTRIES:
            raise InputError(
                f"the paths of {profile.name} can differ by {engine.span >> bits:,} wavelengths, and a device's table "
                f"holds {MOST_ENTRIES >> ENTRY_BITS:,}; leave --compact out"
            )
        return engine

    @cached_property
    def living(self) -> Subset:
        return ~self.dead if self.dead.any() else slice(None)

    @cached_property
    def _living_places(self) -> tuple[Integers, Integers]:
        lattice = self.lattice
        return lattice.columns.places[lattice.cells[~self.dead, 0]], lattice.rows.places[lattice.cells[~self.dead, 1]]

    @cached_property
    def span(self) -> int:
        """No two elements' paths differ by more than this, for any target."""
        x, y = self._living_places
        radius = np.hypot(x - (x.min() + x.max()) / 2, y - (y.min() + y.max()) / 2).max()
        return math.ceil(2 * float(radius)) + 1 + (0 if self.extras is None else int(self.extras.max()))

    @property
    def path_bits(self) -> int:
        return max(self.span.bit_length(), self.unit_bits)

    @property
    def entry_shift(self) -> int:
        return self.unit_bits - ENTRY_BITS

    @property
    def entries(self) -> int:
        """The size of the table of ψ."""
        return 1 << self.path_bits - self.entry_shift

    @cached_property
    def reach(self) -> int:
        """The farthest target. Within it, every root has at most ROOT_BITS."""
        corner = math.hypot(*(np.abs(axis.places).max() for axis in (self.lattice.columns, self.lattice.rows)))
        return max((1 << ROOT_BITS) - 1 - math.ceil(corner), 0)

    @cached_property
    def identity(self) -> int:
        """A CRC-32 of the tables, and never 0. Engines that share it make the same codes of any descriptor."""
        none = np.zeros(0)
        tables = [[self.unit_bits, self.path_bits], *self._living_places, self.codes, self.dead]
        tables += [none if each is None else each for each in (self.extras, self.trims)]
        sized = (np.append(len(table), table).astype("<i4").tobytes() for table in map(np.asarray, tables))
        return zlib.crc32(b"".join(sized)) or 1

    def place(self, target: Target) -> tuple[int, int, int]:
        """A target in units."""
        x, y, z = (round(each / self.unit) for each in (target.x, target.y, target.z - self.lattice.height))
        self._require_in_reach(x, y, z)
        return x, y, max(z, 1)

    def _require_in_reach(self, x: int, y: int, z: int) -> None:
        if x * x + y * y + z * z > self.reach**2:
            most = math.floor(self.reach * self.unit * 10) / 10
            raise InputError(
                f"the target is {math.hypot(x, y, z) * self.unit:.6g} m away, and a compact beam of "
                f"{self.profile.name} reaches {most:g} m; give a nearer one, or use a beam that is not compact"
            )

    def lengths(self, x: int, y: int, z: int) -> Integers:
        """root + extra, for each element."""
        self._require_in_reach(x, y, z)
        # Doubles hold these squares exactly, and the floor of their root is exact too.
        across = np.square(x - self.lattice.columns.places).astype(np.float64)
        up = (np.square(y - self.lattice.rows.places) + z * z).astype(np.float64)
        squares = np.add.outer(up, across).take(self._cell_numbers)
        lengths = np.sqrt(squares, out=squares).astype(np.intp)
        return lengths if self.extras is None else lengths + self.extras

    @cached_property
    def _cell_numbers(self) -> Integers:
        return np.asarray(self.lattice.cells @ [1, len(self.lattice.columns.places)])

    def phases_by_path(self, descriptor: Descriptor) -> Bytes:
        """The phase of every path, before its trim."""
        carrier = (np.arange(1 << self.path_bits) << PHASE_BITS - self.unit_bits).astype(np.uint8)
        return carrier + np.repeat(descriptor.psi(self.entries), 1 << self.entry_shift)

    def phases(self, descriptor: Descriptor, lengths: Integers | None = None) -> Bytes:
        """Each element's, in 1/256 turn. `lengths` are those of the descriptor's target, if they are at hand."""
        lengths = self.lengths(descriptor.x, descriptor.y, descriptor.z) if lengths is None else lengths
        phases = self.phases_by_path(descriptor).take((lengths - descriptor.start) & (1 << self.path_bits) - 1)
        return phases if self.trims is None else phases + self.trims.astype(np.uint8)

    def expand(self, descriptor: Descriptor, lengths: Integers | None = None) -> Integers:
        """Each element's code."""
        codes = self.codes.take(self.phases(descriptor, lengths))
        codes[self.dead] = 0
        return codes

    def image(self, descriptor: Descriptor) -> Bytes:
        """The register image: a row of bytes for each tile."""
        return self.profile.registers.pack(self.profile.wiring, self.expand(descriptor), ~self.dead)

    def by_slot(self, values: Integers | Bools, unconnected: int = 0) -> Integers:
        """A value of each element, by tile and channel."""
        return np.append(values, unconnected)[self.profile.wiring.elements]


def _whole(values: Floats, dead: Bools) -> Integers:
    return np.where(dead, 0, np.rint(values)).astype(np.int64)


def _if_any(values: Integers) -> Integers | None:
    return values if values.any() else None
