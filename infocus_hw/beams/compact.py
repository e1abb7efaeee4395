"""Compact beams: fitting a descriptor, from which a device computes the codes itself."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from infocus_hw.beams.setup import Setup
from infocus_hw.devices.engine.descriptor import GUARD_BITS, LONGEST_PIECE, MOST_PIECES, MOST_SHIFT, Descriptor
from infocus_hw.devices.engine.engine import PHASES, Engine
from infocus_hw.errors import InputError
from infocus_hw.lazy import cached_property
from infocus_hw.methods import chirp
from infocus_hw.methods.threads import one_blas_thread
from infocus_hw.physics.band import POINTS
from infocus_hw.physics.channel import Channel
from infocus_hw.physics.fast.nufft import transform
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.model import Excitation
from infocus_hw.physics.types import TAU, Complex64s, Complexes, Floats, Integers, decibels, phasors

_CHIRP_PIECES = 32
# Rounding on a lattice moves the worst gain by tenths of a decibel. A slightly wider chirp makes up for bad luck.
_STRETCHES = (1.0, 1.02, 1.04)
# Fewer elements need more luck, and their candidates take less time.
_FEW, _STRETCHES_FOR_FEW = 20_000, (1.0, 1.01, 1.02, 1.035, 1.05, 1.065, 1.08)
# A flat beam starts from chirps so much wider, and so far between two states. They lead to different optima.
_FLAT_STARTS = ((1.1, 0), (1.35, 0.5), (1.2, 0.25), (1.0, 0.75), (1.15, 0.625), (1.27, 0.125))
# A flat beam's knots move in steps of at most so many rises, if a smaller shift allows.
_KNOT_STEP = 16
_COMMON_PHASES = 32
_FINALISTS = 12
_MOST_UNSEEN_LOSS_DB = 0.3
_RISE = 1 / (PHASES << GUARD_BITS)


@functools.lru_cache(maxsize=4)
def engine_for(setup: Setup) -> Engine:
    if setup.profile.panels:
        raise InputError(
            f"a device computes a compact beam for its own board alone, and {setup.profile.name} is made of panels; "
            "leave --compact out"
        )
    return Engine.of(setup.profile, setup.model, setup.states, setup.calibration.dead)


def expanded(setup: Setup, descriptor: bytes) -> Integers:
    return engine_for(setup).expand(Descriptor.parse(descriptor))


def unrounded(setup: Setup, descriptor: bytes) -> Floats:
    """The phases that the engine rounds to states, each at the middle of its step."""
    steps = engine_for(setup).phases(Descriptor.parse(descriptor))
    return np.asarray((steps + 0.5) * (TAU / PHASES) * ~setup.calibration.dead)


def _first_best(gains_db: Floats) -> int:
    """So that rounding noise never decides between equals."""
    return int(np.argmax(gains_db > gains_db.max() - 1e-3))


@dataclass(frozen=True, eq=False)
class DescriptorFit:
    """Descriptors for one target. The `channel` and the `aperture` are those of the elements that are not dead."""

    setup: Setup
    engine: Engine
    target: Target
    channel: Channel
    aperture: chirp.Aperture

    def descriptor(self, method: str) -> Descriptor:
        """The best of the method's candidates, on the codes that the engine makes of each."""
        self._require_coherent()
        shapes = [] if method == "infocus" else [self._plain]
        stretches = _STRETCHES_FOR_FEW if len(self.channel.paths) < _FEW else _STRETCHES
        shapes += [] if method == "standard" else map(self._chirped, stretches)
        shapes += self._flat() if method == "flat" else []

        def candidate(number: int) -> Descriptor:
            shape, turn = divmod(number, len(self._common_phases))
            return replace(shapes[shape], phase=(shapes[shape].phase + self._common_phases[turn]) % PHASES)

        worst = self._worst_by_entry(shapes)
        if not self.setup.model.dispersive:
            return candidate(_first_best(worst))
        finalists = [candidate(number) for number in sorted(np.argsort(-worst, kind="stable")[:_FINALISTS].tolist())]
        return finalists[_first_best(self._worst_by_element(finalists))]

    @cached_property
    def lengths(self) -> Integers:
        """As `Engine.lengths`."""
        return self.engine.lengths(*self.engine.place(self.target))

    @cached_property
    def _plain(self) -> Descriptor:
        return Descriptor(*self.engine.place(self.target), start=int(self.lengths[self.engine.living].min()))

    @cached_property
    def _amounts(self) -> Complex64s:
        """The sum of the elements' terms at the carrier, by entry of ψ and by the phase that they have without it."""
        engine, terms = self.engine, self.channel.quick_terms(self.setup.band.carrier)
        entries = (self.lengths[engine.living] - self._plain.start) >> engine.entry_shift
        keys = entries * PHASES + engine.phases(self._plain, self.lengths)[engine.living]
        amounts = np.zeros((int(entries.max()) + 1) * PHASES, np.complex64)
        np.add.at(amounts, keys, terms)
        return amounts.reshape(-1, PHASES)

    def _require_coherent(self) -> None:
        focused = abs(self._amounts.sum(axis=0) @ phasors(np.linspace(0, TAU, PHASES, endpoint=False)))
        if (loss := -20 * math.log10(focused / np.sum(1 / self.channel.losses) + 1e-20)) > _MOST_UNSEEN_LOSS_DB:
            raise InputError(
                f"the embedded patterns of {self.setup.profile.name} give each element a phase of its own towards "
                f"{self.target}, which a device cannot compute, and that would cost {loss:.1f} dB; leave --compact out"
            )

    @cached_property
    def _fields(self) -> Complexes:
        """By entry and by the value of ψ there, what its elements give once they are rounded to states."""
        from scipy import fft

        weights = self.setup.model.carrier_weights(self.engine.codes).astype(np.complex64)
        spectrum = fft.ifft(self._amounts, norm="forward")
        spectrum *= fft.fft(weights)
        return np.asarray(fft.ifft(spectrum, overwrite_x=True))

    @cached_property
    def _paths(self) -> Floats:
        """In metres, to the middle of each entry."""
        step = self.engine.unit * (1 << self.engine.entry_shift)
        return np.asarray(self.channel.paths.min() + (np.arange(len(self._amounts)) + 0.5) * step)

    def _worst_by_entry(self, shapes: Sequence[Descriptor]) -> Floats:
        """The worst gain in dB of each shape at each common phase, if no state changes across the band."""
        entries, frequencies = np.arange(len(self._paths)), self.setup.band.frequencies(POINTS + 1)
        turns = np.array(self._common_phases, np.uint8)[:, None]
        fields = self._fields[entries, np.vstack([each.psi(len(entries)) + turns for each in shapes])].astype(complex)
        g = transform(self._paths, fields, frequencies) * self.setup.model.scale(frequencies)
        return decibels(np.abs(g).min(axis=1))

    def _worst_by_element(self, candidates: Sequence[Descriptor]) -> Floats:
        codes = np.array([self.engine.expand(each, self.lengths)[self.engine.living] for each in candidates])
        return decibels(np.abs(self.channel.response(Excitation(codes), self.setup.band.frequencies())).min(axis=1))

    @cached_property
    def _common_phases(self) -> range:
        """Those that round the elements differently."""
        states = self.setup.states
        period = PHASES // len(states.codes) if states.even and not self.setup.model.shifter.curves else PHASES
        return range(0, max(period, 1), PHASES // _COMMON_PHASES if period > 32 else max(period // 8, 1))

    def _chirp(self, stretch: float, paths: Floats) -> Floats:
        """In turns. Beyond the aperture it goes straight on."""
        u, bandwidth = self.aperture.u, self.setup.band.bandwidth * stretch
        rate, inside = chirp.chirp_rate(self.aperture, bandwidth)[-1], paths.clip(u[0], u[-1])
        psi = np.interp(inside, u, chirp.chirp(self.aperture, bandwidth)) + rate * abs(paths - inside)
        return np.asarray(psi / TAU)

    def _piece_length(self, pieces: int) -> int:
        return min(max(math.ceil((len(self._paths) - 1) / pieces), 1), LONGEST_PIECE)

    def _chirped(self, stretch: float) -> Descriptor:
        if len(self._paths) < 2:
            return self._plain
        length, (first, second) = self._piece_length(_CHIRP_PIECES), self._paths[:2]
        count = math.ceil((len(self._paths) - 1) / length)
        knots = self._chirp(stretch, first + np.arange(count + 1) * length * (second - first)) / (_RISE * length)
        shift = min(int(np.abs(np.diff(knots)).max() // 126).bit_length(), MOST_SHIFT)
        slopes = np.diff(np.rint((knots - knots[0]) / (1 << shift))).clip(-128, 127).astype(int)
        return replace(self._plain, length=length, shift=shift, slopes=tuple(slopes.tolist()))

    def _flat(self) -> Iterator[Descriptor]:
        from infocus_hw.methods.flat.objective import WorstGain
        from infocus_hw.methods.flat.pieces import Pieces

        if len(self._paths) < 2:
            return
        band, length = self.setup.band, self._piece_length(MOST_PIECES)
        shift = min(max(_KNOT_STEP // length, 1).bit_length() - 1, MOST_SHIFT)
        objective, entries = (
            WorstGain.of(band, self.channel.paths),
            self.lengths[self.engine.living] - self._plain.start,
        )

        def pool(values: Floats) -> Floats:
            return np.bincount(entries >> self.engine.entry_shift, values).astype(np.float64)

        to_band = self.channel.detuning(self._paths, pool, objective.frequencies)
        pieces = Pieces(self._fields, to_band, objective, length, _RISE * (1 << shift))
        period = self._common_phases.stop / PHASES
        starts = (self._chirp(stretch, self._paths) + turn * period for stretch, turn in _FLAT_STARTS)
        with one_blas_thread():
            found = list(pieces.fitted(starts))
        for phase, slopes in found:
            yield replace(self._plain, length=length, phase=phase, shift=shift, slopes=tuple(slopes.tolist()))
