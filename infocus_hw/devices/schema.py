"""The keys of a device profile. docs/profiles.md describes each; `rules` holds the rules that span several."""

import functools
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    StrictBool,
    StrictInt,
    model_serializer,
    model_validator,
)

from infocus_hw.devices.solved import PatternsSpec, Solved
from infocus_hw.inputs import units
from infocus_hw.inputs.tables import column_name
from infocus_hw.physics.states import MAX_BITS, bits_for

MAX_ELEMENTS = 4_000_000
MAX_TILES = 0xFFFF
MAX_TILE_BYTES = 0xFFFF
MAX_CHANNELS = 0xFFFF
MAX_PANELS = 256
SELECT_TIMES = ("select_setup", "select_hold", "select_high")

T = TypeVar("T")


def quantity(kind: units.Quantity) -> BeforeValidator:
    def convert(value: object) -> float:
        if isinstance(value, float) and math.isfinite(value) and not 0 < value < kind.least_bare:
            return value  # stored tables hold hundreds of thousands of these
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f'write a {kind.name} in quotes, such as "{kind.example}"')
        return units.parse(str(value), kind)

    return BeforeValidator(convert)


def on_text(change: Callable[[str], str]) -> BeforeValidator:
    return BeforeValidator(lambda value: change(value) if isinstance(value, str) else value)


def pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


Word = Annotated[T, on_text(lambda text: text.strip().casefold())]
Coordinate = Annotated[float, quantity(units.LENGTH), Field(ge=-1e4, le=1e4)]
Length = Annotated[float, quantity(units.LENGTH), Field(gt=0, le=1e4)]
Frequency = Annotated[float, quantity(units.FREQUENCY), Field(gt=0)]
Seconds = Annotated[float, quantity(units.TIME), Field(gt=0, le=1)]
SelectTime = Annotated[float, quantity(units.TIME), Field(ge=0, le=0.01)]
Count = Annotated[StrictInt, Field(ge=1, le=MAX_ELEMENTS)]
Index = Annotated[StrictInt, Field(ge=0, le=0xFFFF)]
Value = Annotated[StrictInt, Field(ge=0, le=0xFFFF_FFFF)]
Width = Annotated[StrictInt, Field(ge=1, le=32)]
Text = Annotated[str, Field(max_length=2000), on_text(str.strip)]
RawText = Annotated[str, Field(max_length=2000)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


Fault = tuple[str, str]
Degrees = Annotated[float, quantity(units.ANGLE)]
Decibels = Annotated[float, quantity(units.DECIBELS), Field(ge=-400, le=100)]


class BandSpec(Section):
    carrier: Frequency
    bandwidth: Annotated[float, quantity(units.BANDWIDTH), Field(gt=0)]
    limits: tuple[Frequency, Frequency] | None = None


class GeometrySpec(Section):
    shape: Word[Literal["grid", "disc", "line", "points"]]
    columns: Count | None = None
    rows: Count | None = None
    count: Count | None = None
    across: Annotated[StrictInt, Field(ge=3, le=MAX_ELEMENTS)] | None = None
    radius: Length | None = None
    pitch: Annotated[tuple[Length, Length], BeforeValidator(pair)] | None = None
    start: Word[Literal["top-left", "top-right", "bottom-left", "bottom-right"]] = "top-left"
    order: Word[Literal["rows", "columns"]] = "rows"
    points: list[tuple[Coordinate, Coordinate, Coordinate]] | None = Field(None, min_length=1)
    reflecting: StrictBool = False


class StatesSpec(Section):
    bits: Annotated[StrictInt, Field(ge=1, le=MAX_BITS)]
    count: Annotated[StrictInt, Field(ge=2, le=1 << MAX_BITS)] | None = None
    sign: Word[Literal["lead", "lag"]]
    phases: list[Degrees] | None = None
    delay: Annotated[float, quantity(units.TIME), Field(gt=0, le=1e-3)] | None = None
    response: list[Annotated[list[tuple[Frequency, Decibels, Degrees]], Field(min_length=1)]] | None = None
    columns: dict[Annotated[str, on_text(column_name)], list[Value]] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _sign_follows(cls, given: Any) -> Any:
        """A delay is a lag, and a response gives its own phases."""
        if isinstance(given, dict) and ("delay" in given or "response" in given):
            return {"sign": "lag" if "delay" in given else "lead"} | given
        return given

    @model_validator(mode="before")
    @classmethod
    def _bits_follow(cls, given: Any) -> Any:
        """A count that the bits can stand for is not kept, so that every release reads the stored profile."""
        if not (isinstance(given, dict) and "count" in given):
            return given
        count = given["count"]
        if not (isinstance(count, int) and 2 <= count <= 1 << MAX_BITS):
            return {"bits": 1} | given
        given = {"bits": bits_for(count)} | given
        return given | {"count": None} if count.bit_count() == 1 and given["bits"] == bits_for(count) else given

    @property
    def size(self) -> int:
        """How many codes there are."""
        return self.count or 1 << self.bits

    @property
    def same_phases(self) -> list[tuple[int, int]]:
        """Each code whose listed phase an earlier code has, after that earlier code."""
        first: dict[int, int] = {}
        turns = enumerate(round(phase % 360 * 1e4) % 3_600_000 for phase in self.phases or [])
        return [(first[phase], code) for code, phase in turns if first.setdefault(phase, code) != code]

    def same_words(self, registers: "RegistersSpec") -> list[tuple[int, int]]:
        """Each code whose register values an earlier code has, after that earlier code."""
        names = {field.value for field in registers.fields if isinstance(field.value, str)}
        if not names <= self.columns.keys() - {"code"}:
            return []
        first: dict[tuple[int, ...], int] = {}
        words = enumerate(zip(*(self.columns[name] for name in names), strict=False))
        return [(first[word], code) for code, word in words if first.setdefault(word, code) != code]

    @property
    def direction(self) -> str:
        """What a greater code is. Delays lag under any `sign`, which then only keeps a parent's fingerprint."""
        return "lag" if self.delay else self.sign


class ElementSpec(Section):
    cos_power: Annotated[float, Field(strict=True, ge=0, le=1000)] | None = None
    pattern: list[tuple[Degrees, Decibels]] | None = Field(None, min_length=2)
    size: Annotated[tuple[Length, Length], BeforeValidator(pair)] | None = None
    embedded: PatternsSpec | None = None
    touchstone: Solved | None = None


class HornSpec(Section):
    beamwidth: Annotated[Degrees, Field(ge=1, le=180)]


class GainSpec(Section):
    field: Text = "gain"
    bits: Width | None = None
    levels: list[tuple[Index, Decibels]] = Field(min_length=2)


class TileSpec(Section):
    name: Text = ""
    select: Index | None = None
    address: Index | None = None
    elements: list[StrictInt | Literal["-"]] | None = None


class TilingSpec(Section):
    channels: Annotated[StrictInt, Field(ge=1, le=MAX_CHANNELS)] | None = None
    block: tuple[Count, Count] | None = None
    tiles: list[TileSpec] | None = Field(default=None, min_length=1, max_length=MAX_TILES)
    per_select: Count | None = None
    first_address: Index = 0


class FieldSpec(Section):
    name: Text = ""
    value: Value | Annotated[str, on_text(column_name)]
    off: Value | None = None
    bits: Width
    from_bit: Annotated[StrictInt, Field(ge=0, le=31)] | None = None
    at: Index | list[Index]
    bit: Index | list[Index] | None = None
    stride: Annotated[StrictInt, Field(ge=-0xFFFF, le=0xFFFF)] | None = None
    order: Word[Literal["little", "big"]] = "little"
    reverse: StrictBool = False

    @property
    def per_channel(self) -> bool:
        """Only a constant with a single place is written once for the whole tile."""
        lists = isinstance(self.at, list) or isinstance(self.bit, list)
        return lists or isinstance(self.value, str) or self.stride is not None or self.off is not None


class RegistersSpec(Section):
    bits: Width = 8
    fields: list[FieldSpec] = Field(min_length=1, max_length=256)


class WordField(Section):
    field: Word[Literal["read", "write", "address", "register", "data"]] | None = None
    value: Value | None = None
    bits: Width | None = None


class Write(Section):
    at: Index
    value: Value


class Step(Section):
    """A register write, a raw frame (`bits` and `value`), or a wait."""

    at: Index | None = None
    value: Value | None = None
    bits: Width | None = None
    wait: Seconds | None = None
    broadcast: StrictBool = False


class Switch(Section):
    """A register that turns a mode of the chip on and off."""

    at: Index
    on: Value
    off: Value


class Bits(Section):
    """Some bits of a register, or without a mask the whole of it."""

    at: Index
    mask: Value | None = None

    def hit_by(self, value: int) -> bool:
        return self.mask is None or bool(value & self.mask)


class BusSpec(Section):
    word: list[WordField] = Field(default_factory=lambda: [WordField(field="data")], max_length=16)
    chain: StrictBool = False
    pad: StrictBool = False
    burst: StrictBool = False
    bit_order: Word[Literal["msb", "lsb"]] = "msb"
    byte_order: Word[Literal["little", "big"]] | None = None
    mode: Annotated[StrictInt, Field(ge=0, le=3)] = 0
    clock: Annotated[float, quantity(units.CLOCK), Field(ge=1e3, le=1e9)] = 1e6
    # The least seconds from a select's fall to the first clock edge, from the last edge to its rise, and from its
    # rise to the next fall of any select or the latch pulse.
    select_setup: SelectTime = 0.0
    select_hold: SelectTime = 0.0
    select_high: SelectTime = 0.0
    startup: list[Step] = Field(default_factory=list, max_length=1000)
    started: Write | None = None
    latch: Word[Literal["select", "pin"]] | Annotated[list[Step], Field(min_length=1, max_length=100)]
    broadcast_address: Index | None = None
    readback: StrictBool = True
    read_enable: Switch | None = None
    shared: list[Index] = Field(default_factory=list, max_length=100)
    reset: Bits | None = None
    protected: list[Bits] = Field(default_factory=list, max_length=1000)

    @model_serializer(mode="wrap")
    def _without_zero_times(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that every release reads a stored profile that states none."""
        return {key: value for key, value in dump(self).items() if value or key not in SELECT_TIMES}

    @property
    def select_times(self) -> dict[str, float]:
        """Those that are stated, by key."""
        return {key: seconds for key in SELECT_TIMES if (seconds := getattr(self, key))}

    @property
    def format_version(self) -> int:
        """The first version of the beam and codebook files that can hold this."""
        return 3 if self.select_times else 2 if self.chains_words else 1

    @property
    def chains_words(self) -> bool:
        """Whether the chips of a daisy chain each take a command word, and not bare data."""
        return self.chain and len(self.word) > 1

    @property
    def has_registers(self) -> bool:
        return any(part.field == "register" for part in self.word)

    def resets(self, step: Step) -> bool:
        return self.reset is not None and step.at == self.reset.at and self.reset.hit_by(step.value or 0)

    @property
    def left_by_startup(self) -> dict[int, int]:
        """The registers that the start-up sets, and what it leaves in each."""
        written: dict[int, int] = {}
        for step in self.startup:
            if self.resets(step):
                written.clear()
            elif step.at is not None:
                written[step.at] = step.value or 0
        return written

    @property
    def swaps_bytes(self) -> bool:
        """Whether the byte order is the opposite of what the bit order gives by itself."""
        return self.byte_order == ("big" if self.bit_order == "lsb" else "little")


class MemorySpec(Section):
    beams: Annotated[StrictInt, Field(ge=1, le=0xFFFF)]
    base: Index
    beam_stride: Index
    group_stride: Index
    groups: list[Annotated[list[Index], Field(min_length=1)]] = Field(min_length=1)
    ascending: Switch | None = None
    enable: Switch
    fetch: Write
    clocks: Annotated[StrictInt, Field(ge=0, le=32)] = 0

    def offsets(self) -> dict[int, int]:
        """Where each register lies in a stored beam, group by group."""
        groups = enumerate(self.groups)
        return {at: number * self.group_stride + place for number, group in groups for place, at in enumerate(group)}

    def spared(self, bus: BusSpec) -> int:
        """The bits of `enable` that stay as they are found: those of both its values, unless the start-up sets them."""
        return 0 if self.enable.at in bus.left_by_startup else self.enable.on & self.enable.off


class ReadyCheck(Section):
    """Bits of a register that must hold `value`, by default all ones, unless one of the bits `unless` is set.

    A list of masks has one for each channel.
    """

    at: Index
    mask: Value | Annotated[list[Value], Field(min_length=1, max_length=MAX_CHANNELS)]
    value: Value | None = None
    unless: Value = 0

    @property
    def bits(self) -> int:
        return functools.reduce(operator.or_, self.mask) if isinstance(self.mask, list) else self.mask

    @property
    def wanted(self) -> int:
        return self.bits if self.value is None else self.value

    def met_by(self, held: int) -> bool:
        """On every channel."""
        return held & self.bits == self.wanted or bool(held & self.unless)


class ReadySpec(Section):
    checks: list[ReadyCheck] = Field(max_length=32)


Names = Annotated[list[Annotated[Text, Field(min_length=1)]], Field(max_length=MAX_TILES)]
FORMAT_VERSION = 1


class Exchange(Section):
    send: Annotated[str, Field(min_length=1, max_length=2000)]
    reply: RawText | None = None


class TextSpec(Section):
    newline: Literal["\n", "\r\n", "\r", ""] = "\n"
    ignore_case: StrictBool = False
    banner: list[RawText] = Field(default_factory=list, max_length=100)
    boot: Annotated[float, quantity(units.TIME), Field(ge=0, le=10)] = 0.0
    load: Exchange
    read: Exchange | None = None
    refusal: RawText | None = None
    pause: Annotated[float, quantity(units.TIME), Field(gt=0, le=60)] | None = None
    restart: RawText | None = None
    others: list[Exchange] = Field(default_factory=list, max_length=100)

    @property
    def format_version(self) -> int:
        """Version 1 has lines of hex digits, and an answer to every command."""
        exchanges = [self.load, *filter(None, [self.read])]
        templates = "".join(exchange.send + (exchange.reply or "") for exchange in exchanges)
        answers = self.read and all(exchange.reply is not None for exchange in [*exchanges, *self.others])
        only_hex = not re.search(r"\{\{(?![-+\s(]*hex\b)", templates)
        no_more = self.refusal is None and self.pause is None and self.boot <= 2
        return 1 if self.newline and answers and only_hex and no_more else 2


class LinkSpec(Section):
    baud: Annotated[StrictInt, Field(ge=300, le=100_000_000)] = 115200
    text: TextSpec | None = None

    @property
    def format_version(self) -> int:
        """The first version of the beam and codebook files that can hold this."""
        return self.text.format_version if self.text else 1


class IioSpec(Section):
    """Each tile's device, by the name that its driver gives it, or failing that by its label in the device tree."""

    devices: Names
    labels: Names | None = None

    def faults(self, tiles: int) -> Iterator[Fault]:
        for key, names in (("iio.devices", self.devices), ("iio.labels", self.labels)):
            if names is not None and len(names) != tiles:
                yield key, f"it lists {len(names):,} for the {tiles:,} tiles; give one for each, in the tiles' order"
        if len({name.casefold() for name in self.labels or self.devices}) != len(self.labels or self.devices):
            yield "iio.labels" if self.labels else "iio.devices", "one is listed twice; each tile needs its own"


class NotesSpec(Section):
    sources: list[Text] = Field(default_factory=list)
    inferred: list[Text] = Field(default_factory=list)
    unknown: list[Text] = Field(default_factory=list)
    warnings: list[Text] = Field(default_factory=list)


# In place of the three sections that a board behind its own driver leaves out. Its image is then its codes, which is
# enough for an emulator. The fingerprints of such profiles cover these, so they never change.
DRIVER_ONLY: dict[str, Any] = {
    "tiling": None,
    "registers": {"fields": [{"value": "code", "bits": 16, "at": 0, "order": "big"}]},
    "bus": {"chain": True, "latch": "pin"},
}
DRIVER_ONLY_CHANNELS = 0x7FFF


class ProfileSpec(Section):
    """A whole profile, with what it extends merged in and its tables read."""

    format: Annotated[StrictInt, Field(ge=1)] = FORMAT_VERSION
    name: Annotated[Text, Field(min_length=1, max_length=200)]
    description: Text = ""
    band: BandSpec
    geometry: GeometrySpec
    element: ElementSpec | None = None
    feed: HornSpec | None = None
    receiver: HornSpec | None = None
    states: StatesSpec
    gain: GainSpec | None = None
    tiling: TilingSpec | None
    registers: RegistersSpec
    bus: BusSpec
    memory: MemorySpec | None = None
    link: LinkSpec = Field(default_factory=LinkSpec)
    iio: IioSpec | None = None
    ready: ReadySpec | None = None
    notes: NotesSpec = Field(default_factory=NotesSpec)

    @model_serializer(mode="wrap")
    def _without_stand_ins(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if not (self.driver_only and key in DRIVER_ONLY)}

    @property
    def driver_only(self) -> bool:
        """Whether only the board's own driver can reach it. Its `registers` and `bus` are then stand-ins."""
        return self.tiling is None

    @property
    def embedded(self) -> PatternsSpec | None:
        return self.element.embedded if self.element else None

    @property
    def format_version(self) -> int:
        """The first version of the beam and codebook files that can hold this, apart from `gain`, `iio` and `ready`."""
        real = self.element or self.feed or self.receiver or self.states.delay or self.states.response
        if self.driver_only or self.embedded or (self.element and self.element.touchstone):
            return 3
        if self.states.count or self.states.same_phases or self.states.same_words(self.registers):
            return 3
        return max(2 if real else 1, self.bus.format_version, self.link.format_version)


def _in_the_plane(place: object) -> object:
    if isinstance(place, list) and len(place) != 2:
        raise ValueError('give x and y, as in at = ["16cm", "0cm"]; panels lie in one plane')
    return place


class PanelSpec(Section):
    profile: Text
    at: Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_in_the_plane)]
    turn: Annotated[Degrees, Field(ge=-360, le=360)] = 0.0
    phase: Annotated[Degrees, Field(ge=-360, le=360)] | None = None


class PanelsSpec(Section):
    """A profile of several boards, with what it takes from them filled in."""

    format: Annotated[StrictInt, Field(ge=1)] = FORMAT_VERSION
    name: Annotated[Text, Field(min_length=1, max_length=200)]
    description: Text = ""
    band: BandSpec
    feed: HornSpec | None = None
    receiver: HornSpec | None = None
    notes: NotesSpec = Field(default_factory=NotesSpec)
    panels: list[PanelSpec] = Field(min_length=1, max_length=MAX_PANELS)
