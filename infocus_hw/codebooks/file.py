"""The bytes of a codebook file: a header, then one fixed-size record a beam. docs/files.md describes them."""

import json
import math
import os
import struct
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.compact import engine_for, expanded
from infocus_hw.beams.file import (
    FORMAT_VERSION,
    AmplitudeControls,
    Origin,
    format_version,
    restored,
    stored,
    stored_profile,
)
from infocus_hw.beams.response import Response
from infocus_hw.beams.setup import Setup
from infocus_hw.codebooks.area import Area
from infocus_hw.devices.calibration.calibration import WIDEBAND, Calibration
from infocus_hw.devices.engine.descriptor import MOST_BYTES
from infocus_hw.devices.engine.engine import Engine
from infocus_hw.errors import InputError, suggest, warn
from infocus_hw.inputs.archives import refuse_newer
from infocus_hw.inputs.kinds import CODEBOOK_MAGIC, kind_of, refuse_other_kind
from infocus_hw.inputs.safe_files import PathLike, note_read
from infocus_hw.inputs.text import cannot_read
from infocus_hw.lazy import cached_property
from infocus_hw.methods.peak import focus
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.model import Excitation
from infocus_hw.physics.types import Bools, Bytes, Integers

MAX_HEADER_BYTES = 1_000_000_000

_PREFIX = struct.Struct("<16sIII")
_SCORES = struct.Struct("<4d")
# A descriptor's size, its bytes, and the CRC of its codes.
_COMPACT = struct.Struct(f"<{1 + MOST_BYTES}pI")
_CRC_BYTES = 4

# Each beam's name, and its target if it has one.
Aims = Mapping[str, Target | None]


class Scores(NamedTuple):
    min_gain_db: float
    max_gain_db: float
    rate_bps: float
    dispersion_factor: float

    @property
    def ripple_db(self) -> float:
        return self.max_gain_db - self.min_gain_db


def code_bits(codes: Integers, bits: int) -> Bytes:
    """The bits of every code in turn, lowest first."""
    unpacked = np.empty((len(codes), bits), np.uint8)
    for bit in range(bits):
        unpacked[:, bit] = codes >> bit & 1
    return unpacked.ravel()


def _crc_of(codes: Integers) -> int:
    return zlib.crc32(codes.astype("<u2").tobytes())


class Records:
    """The layout of one codebook's records."""

    def __init__(self, setup: Setup, origin: Origin, controls: AmplitudeControls | None = None) -> None:
        controls = controls or AmplitudeControls.of(setup, origin)
        self._setup, self._elements = setup, setup.profile.elements
        self._bits = max(setup.bits, setup.profile.bits)
        self._switched = controls.off
        self._codes_end = _SCORES.size + (self._elements * self._bits + 7) // 8
        self._gains_start = self._codes_end + (self._elements + 7) // 8 * self._switched
        self._gain_bits = setup.profile.gain.bits if controls.gains and setup.profile.gain else 0
        self.size = self._gains_start + (self._elements * self._gain_bits + 7) // 8 + _CRC_BYTES
        self._compact = origin.compact
        if self._compact:
            self.size = _SCORES.size + _COMPACT.size + _CRC_BYTES

    def body(self, beam: Beam, result: Response | None) -> bytes:
        """A beam without a target has no `result`, and its scores are NaN."""
        scores = _SCORES.pack(*(getattr(result, name) if result else math.nan for name in Scores._fields))
        if self._compact:
            return scores + _COMPACT.pack(beam.descriptor, _crc_of(beam.codes))
        streams = [code_bits(beam.codes, self._bits)]
        if self._switched:
            streams.append(beam.active.view(np.uint8))
        if self._gain_bits and (gain := beam.profile.gain):
            gain_codes = np.full(self._elements, gain.full) if beam.gain_codes is None else beam.gain_codes
            streams.append(code_bits(gain_codes, self._gain_bits))
        return scores + b"".join(np.packbits(stream, bitorder="little").tobytes() for stream in streams)

    @staticmethod
    def sealed(body: bytes, index: int, header_crc: int) -> bytes:
        """The CRC also ties the record to its place in its own file."""
        return body + zlib.crc32(body, header_crc ^ index).to_bytes(_CRC_BYTES, "little")

    def sound(self, record: bytes, index: int, header_crc: int) -> bool:
        return len(record) == self.size and self.sealed(record[:-_CRC_BYTES], index, header_crc) == record

    @staticmethod
    def scores(record: bytes) -> Scores:
        return Scores(*_SCORES.unpack_from(record))

    @staticmethod
    def descriptor(record: bytes) -> bytes:
        return bytes(_COMPACT.unpack_from(record, _SCORES.size)[0])

    def codes(self, record: bytes) -> tuple[Integers, Bools, Integers | None]:
        """Each element's code, whether it is in use, and its gain code if the beams have any."""
        data, active = np.frombuffer(record, np.uint8), ~self._setup.calibration.dead
        if self._compact:
            descriptor, crc = _COMPACT.unpack_from(record, _SCORES.size)
            if _crc_of(codes := expanded(self._setup, descriptor)) != crc:
                raise InputError("its descriptor gives other codes than it did when it was stored")
            return codes, active, None
        if self._switched:
            active = self._numbers(data[self._codes_end :], 1).astype(np.bool_)
        gains = self._numbers(data[self._gains_start :], self._gain_bits) if self._gain_bits else None
        return self._numbers(data[_SCORES.size :], self._bits), active, gains

    def _numbers(self, data: Bytes, width: int) -> Integers:
        bits = np.unpackbits(data, count=self._elements * width, bitorder="little")
        numbers = np.zeros(self._elements, np.uint16)
        for bit in range(width):
            numbers |= bits[bit::width].astype(np.uint16) << bit
        return numbers


class Header(NamedTuple):
    setup: Setup
    origin: Origin
    controls: AmplitudeControls
    targets: Aims
    size: int
    crc: int
    made_by: str
    area: Area | None


def encode_header(
    setup: Setup,
    origin: Origin,
    targets: Aims,
    release: str,
    area: Area | None,
    controls: AmplitudeControls | None = None,
) -> tuple[bytes, int]:
    """The bytes before the first record, and their CRC."""
    calibration = setup.calibration
    described = stored(setup, origin, controls or AmplitudeControls.of(setup, origin)) | {
        "made_by": release,
        "phase_errors": calibration.phase_errors.tolist() if calibration.phase_errors.any() else None,
        "dead": np.flatnonzero(calibration.dead).tolist(),
        "targets": {name: target and list(target) for name, target in targets.items()},
    }
    described |= {name: errors.tolist() for name, errors in calibration.wideband().items()}
    described |= {"cover": asdict(area)} if area else {}
    text = json.dumps(described).encode()
    return _PREFIX.pack(CODEBOOK_MAGIC, format_version(setup, origin), len(text), zlib.crc32(text)) + text, zlib.crc32(
        text
    )


def damaged(path: PathLike, how: str) -> InputError:
    return InputError(f"the codebook {path} is damaged: {how}; build it again")


def read_header(file: BinaryIO, path: PathLike) -> Header:
    magic, version, length, crc = _PREFIX.unpack(file.read(_PREFIX.size).ljust(_PREFIX.size, b"\0"))
    if magic != CODEBOOK_MAGIC:
        refuse_other_kind(path, "codebook")
        raise InputError(f"{path} is not an infocus-hw codebook; make one with `infocus-hw codebook`")
    refuse_newer(path, version, FORMAT_VERSION)
    text = file.read(min(length, MAX_HEADER_BYTES))
    if len(text) != length or zlib.crc32(text) != crc:
        raise damaged(path, "its header is cut short or changed")
    try:
        described: dict[str, Any] = json.loads(text)
        calibration = Calibration.perfect(stored_profile(described).elements)
        calibration.phase_errors[:] = described["phase_errors"] or 0
        calibration.dead[described["dead"]] = True
        calibration = replace(calibration, **{name: described[name] for name in WIDEBAND if name in described})
        targets = {name: None if point is None else Target(*point) for name, point in described["targets"].items()}
        release = str(described.get("made_by"))
        area = Area.restored(described["cover"]) if "cover" in described else None
        setup, origin = restored(described, calibration)
        controls = AmplitudeControls.restored(described, setup, origin)
        return Header(
            setup=setup,
            origin=origin,
            controls=controls,
            targets=targets,
            size=_PREFIX.size + length,
            crc=crc,
            made_by=release,
            area=area,
        )
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError, OverflowError):
        raise damaged(path, "its header describes no design") from None


class BookFile:
    """A codebook's file, opened. Records are read one at a time, so its size costs no memory."""

    def __init__(self, path: PathLike) -> None:
        self._shown, self.path = path, Path(path).absolute()
        note_read(path)
        try:
            with self.path.open("rb") as file:
                self._header = read_header(file, path)
                size = os.fstat(file.fileno()).st_size
        except OSError as error:
            raise cannot_read(path, error) from None
        self.setup, self.origin, self.controls = self._header.setup, self._header.origin, self._header.controls
        self._records = Records(self.setup, self.origin, self.controls)
        self.profile, self.band = self.setup.profile, self.setup.band
        self.names, self.aims = tuple(self._header.targets), tuple(self._header.targets.values())
        self.area = self._header.area
        if not self.names or size != self._header.size + len(self) * self._records.size:
            raise damaged(path, f"it does not have the length of its {len(self):,} beams")

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        """A beam without one has its peak here, and a warning says so."""
        if missing := self.aims.count(None):
            warn(f"{missing:,} of the {len(self):,} beams of {self._shown} have no target, so their peaks are taken")
        model = self.setup.model
        return tuple(aim or Target(*focus(model, self.excitation(index))) for index, aim in enumerate(self.aims))

    def index(self, key: int | str) -> int:
        if isinstance(key, str):
            if key not in self._header.targets:
                raise InputError(f"{self._shown} has no beam called {key[:100]!r}; {suggest(key, self.names[:5000])}")
            return self.names.index(key)
        if not (isinstance(key, int | np.integer) and 0 <= key < len(self)):
            raise InputError(f"{self._shown} has no beam {key}; its indices run from 0 to {len(self) - 1}")
        return int(key)

    def _record(self, index: int) -> bytes:
        try:
            with self.path.open("rb") as file:
                file.seek(self._header.size + index * self._records.size)
                record = file.read(self._records.size)
        except OSError as error:
            raise cannot_read(self._shown, error) from None
        if not self._records.sound(record, index, self._header.crc):
            raise damaged(self._shown, f"beam {index} fails its checksum")
        return record

    def codes(self, index: int) -> tuple[Integers, Bools, Integers | None]:
        record = self._record(index)
        try:
            return self._records.codes(record)
        except InputError as error:
            raise damaged(self._shown, f"for beam {index}, {str(error).partition(';')[0]}") from None

    @property
    def compact(self) -> bool:
        return self.origin.compact

    @property
    def engine(self) -> Engine:
        """What a device must hold to compute a compact codebook's beams."""
        return engine_for(self.setup)

    def descriptor(self, key: int | str) -> bytes:
        """The bytes from which a device computes a beam of a compact codebook."""
        if not self.compact:
            raise InputError(f"the beams of {self._shown} have no descriptors; build it with --compact")
        return self._records.descriptor(self._record(self.index(key)))

    def excitation(self, index: int) -> Excitation:
        return self.setup.excitation(*self.codes(index))

    def image(self, index: int) -> Bytes:
        return self.setup.register_image(*self.codes(index))


def is_codebook(path: PathLike) -> bool:
    return kind_of(path) == "codebook"
