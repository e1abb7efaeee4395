"""Where each bit of a beam lies among a ROM's words."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from infocus_hw.codebooks.area import Grid
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.codebooks.file import code_bits
from infocus_hw.codebooks.lookup import MAX_POINTS, best_beams
from infocus_hw.errors import InputError, Progress, brief, warn
from infocus_hw.generate.rom.options import RomOptions
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.inputs.units import show
from infocus_hw.lazy import cached_property
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.types import Bools, Bytes, Integers

MAX_ROM_BYTES = 4_000_000_000
MAX_TERMS = 10_000_000_000
_MAX_WIDTH = 64


class TooShallowError(InputError):
    """The depth holds fewer words than the codebook takes."""


class Layout(ABC):
    """A ROM is `entries` runs of `words_each` words. It has one part, or one for each tile.

    A word is a row of bytes, the lowest first.
    """

    def __init__(self, book: Codebook, options: RomOptions, entries: int, words_each: int) -> None:
        self.book, self.options, self.entries, self.words_each = book, options, entries, words_each
        self.parts = book.profile.tiles if options.per_tile else 1
        self.used = entries * words_each
        self.depth = self.used if options.depth is None else options.depth
        if self.depth < self.used:
            raise TooShallowError(
                f"the beams take {self.used:,} words and the depth is {self.depth:,}; raise --depth or --width"
            )
        if (size := self.parts * self.depth * options.word_bytes) > MAX_ROM_BYTES:
            raise InputError(
                f"the ROM would hold {show(size, 'B')}, over the limit of {show(MAX_ROM_BYTES, 'B')}; make it smaller"
            )
        if not 0 <= options.base <= (1 << 32) - self.depth * options.addresses_a_word:
            raise InputError(f"from a base of {options.base:#x} the ROM does not fit 32-bit addresses; change --base")

    @abstractmethod
    def words(self, index: int) -> Bytes:
        """One entry, by part, word and byte."""

    @abstractmethod
    def described(self) -> dict[str, Any]:
        """What the manifest and the templates are told, besides the options."""

    @abstractmethod
    def label(self, index: int) -> tuple[int, str]:
        """An entry's beam, and what a message calls the entry."""

    @abstractmethod
    def blame(self, part: int, found: Bytes, wanted: Bytes) -> tuple[list[int], str]:
        """For an entry whose words are wrong: the elements' numbers, and what is wrong."""

    def suffix(self, part: int) -> str:
        return f"_tile{part + 1:0{len(str(self.parts))}}" if self.options.per_tile else ""

    def path(self, path: PathLike, part: int) -> Path:
        return Path(path).with_stem(Path(path).stem + self.suffix(part)) if self.options.per_tile else Path(path)


class RomLayout(Layout):
    """An entry for each beam, of its codes or its registers."""

    def __init__(self, book: Codebook, options: RomOptions) -> None:
        self.book, self.options = book, options
        profile, registers = book.profile, book.profile.registers
        book.setup.require_hardware_bits()
        self._of_codes = options.layout == "codes"
        if options.per_tile or not self._of_codes:
            profile.require_registers("a ROM of registers, or for each tile,", "write one ROM with --layout codes")
        if self._of_codes and book.controls.off:
            way_out = "use --layout registers" if registers.can_switch_off else "use beams that leave all of them on"
            which = "thinned" if book.origin.designed else "these"
            raise InputError(f"{which} beams switch elements off, which codes cannot say; {way_out}")
        if self._of_codes and book.controls.gains:
            raise InputError(
                "these beams set each element's gain, which phase codes cannot say; use --layout registers"
            )
        self.value_bits = profile.bits if self._of_codes else registers.bits
        self.per_word = options.width // self.value_bits
        if not self.per_word:
            raise InputError(
                f"one of these {options.layout} needs {self.value_bits} bits and does not fit a word of "
                f"{options.width}; raise --width"
            )
        groups, values, _ = self._values.shape
        self.words_per_beam = (1 if options.per_tile else groups) * -(-values // self.per_word)
        super().__init__(book, options, len(book), self.words_per_beam)

    def described(self) -> dict[str, Any]:
        return {"value_bits": self.value_bits, "values_per_word": self.per_word, "words_per_beam": self.words_per_beam}

    @cached_property
    def _values(self) -> Integers:
        """For each group that starts a new word, each value's bits as places in the source; −1 is a zero."""
        profile, bits = self.book.profile, np.arange(self.value_bits)
        if self._of_codes:
            elements = profile.wiring.elements if self.options.per_tile else np.arange(profile.elements)[None]
            return np.where(elements[..., None] < 0, -1, elements[..., None] * profile.bits + bits)
        size = 8 * profile.registers.bytes_each
        ends = np.arange(size - 1, 8 * profile.image_bytes, size).reshape(profile.tiles, -1)
        return np.asarray(ends[..., None] - bits)

    @cached_property
    def _sources(self) -> Integers:
        """The same places, by part, word and bit."""
        values = np.pad(self._values, [(0, 0), (0, -self._values.shape[1] % self.per_word), (0, 0)], constant_values=-1)
        words = values.reshape(self.parts, self.words_per_beam, -1)
        return np.pad(words, [(0, 0), (0, 0), (0, 8 * self.options.word_bytes - words.shape[2])], constant_values=-1)

    def words(self, index: int) -> Bytes:
        book = self.book
        source = (
            code_bits(book.codes(index)[0], self.value_bits) if self._of_codes else np.unpackbits(book.image(index))
        )
        bits = np.append(source, np.uint8(0)).take(self._sources)
        return np.packbits(bits, bitorder="little").reshape(self.parts, self.words_per_beam, -1)

    def label(self, index: int) -> tuple[int, str]:
        return index, f"beam {index} ({self.book.names[index][:100]!r})"

    def blame(self, part: int, found: Bytes, wanted: Bytes) -> tuple[list[int], str]:
        flipped = np.unpackbits(found ^ wanted, axis=1, bitorder="little") > 0
        owners, of_gain = self._owners[part][flipped], self._gain_bits[part][flipped]
        elements, gains = np.unique(owners[owners > 0]).tolist(), np.unique(owners[of_gain]).tolist()
        if not elements:
            return [], "differs in bits that belong to no element"
        if of_gain.all():
            return elements, f"differs in the gain of element {brief(gains)}"
        return elements, f"differs at element {brief(elements)}" + (f" (in gain, {brief(gains)})" if (gains) else "")

    @cached_property
    def _gain_bits(self) -> Bools:
        """Whether each bit is one of a gain code, by part, word and bit."""
        profile = self.book.profile
        if self._of_codes or not profile.gain:
            return np.zeros(self._sources.shape, np.bool_)
        zeros, on = np.zeros(profile.elements, np.uint16), np.ones(profile.elements, np.bool_)
        least, most = (profile.registers.pack(profile.wiring, zeros, on, gains) for gains in (zeros, ~zeros))
        return np.append(np.unpackbits(least ^ most), 0).take(self._sources) > 0

    @cached_property
    def _owners(self) -> Integers:
        """The number of the element that each bit belongs to, by part, word and bit; 0 for none."""
        profile = self.book.profile
        if self._of_codes:
            return self._sources // profile.bits + 1
        owner = np.zeros((profile.tiles, 8 * profile.registers.tile_bytes), np.intp)
        owner[:, profile.registers.channel_places] = profile.wiring.elements[..., None] + 1
        return np.append(owner, 0).take(self._sources)


class TableLayout(Layout):
    """An entry of one word for each position."""

    def __init__(self, book: Codebook, options: RomOptions, progress: Progress | None) -> None:
        self._grid, self._progress = Grid(options.grid or ""), progress
        self._bits = max((len(book) - 1).bit_length(), 1)
        if self._grid.count > (most := min(MAX_POINTS, MAX_TERMS // book.profile.elements)):
            raise InputError(
                f"the grid has more positions than the limit of {most:,} for this array; "
                "use larger steps, and check their units"
            )
        if not self._bits <= options.width <= _MAX_WIDTH:
            raise InputError(f"a word holds one of {len(book):,} beam numbers; give a --width of {self._bits} to 64")
        super().__init__(book, options, self._grid.count, 1)
        self._points = self._grid.points()

    @cached_property
    def _beams(self) -> Integers:
        area = self.book.area
        if area and (outside := [point for point in self._grid.area.landmarks() if point not in area]):
            warn(f"the grid reaches {outside[0]}, outside the region that is covered ({area}); no floor holds there")
        return best_beams(self.book, self._points, self._progress)[0]

    def words(self, index: int) -> Bytes:
        word = int(self._beams[index]).to_bytes(self.options.word_bytes, "little")
        return np.frombuffer(word, np.uint8).reshape(1, 1, -1)

    def described(self) -> dict[str, Any]:
        return {"value_bits": self._bits, "values_per_word": 1, "words_per_beam": None, "axes": self._grid.axes()}

    def label(self, index: int) -> tuple[int, str]:
        return int(self._beams[index]), f"the position {Target(*self._points[index])}"

    def blame(self, part: int, found: Bytes, wanted: Bytes) -> tuple[list[int], str]:
        held, best = (int.from_bytes(word.tobytes(), "little") for word in (found, wanted))
        return [], f"has beam {held}, where the best is {best}"


def roms_of(book: Codebook, path: PathLike) -> list[tuple[Codebook, PathLike]]:
    """Each panel's part of a codebook, and the name of its ROM."""
    if Path(path).exists() and not Path(path).is_file():
        raise InputError(f"each panel of {book.profile.name} has a file of its own, named after {path}; name a file")
    return [
        (book.panel(panel.number), Path(path).with_stem(f"{Path(path).stem}_{panel.stem}"))
        for panel in book.profile.panels
    ]


def layout_of(book: Codebook, options: RomOptions, progress: Progress | None = None) -> Layout:
    return RomLayout(book, options) if options.grid is None else TableLayout(book, options, progress)
