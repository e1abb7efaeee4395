"""A codebook as ROM files, with their manifest."""

import functools
import hashlib
import itertools
import re
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from infocus_hw.codebooks.codebook import Codebook, expect_codebook
from infocus_hw.errors import InputError, Progress, warn
from infocus_hw.generate.escaping import identifier
from infocus_hw.generate.rendering import Lazy, render
from infocus_hw.generate.rom.layout import Layout, layout_of, roms_of
from infocus_hw.generate.rom.manifest import beams_of, manifest_path, manifest_text, shape_of
from infocus_hw.generate.rom.options import RomOptions, given_options
from infocus_hw.inputs.display import span_of
from infocus_hw.inputs.safe_files import Outputs, PathLike, cannot_write, note_read, require_writable, sparing_inputs
from infocus_hw.physics.types import Bytes

_BLOCK_BYTES = 1 << 18
_RECORD_BYTES = 16
_DATA, _END, _SEGMENT, _UPPER_ADDRESS = 0, 1, 2, 4


def spool(layout: Layout, file: BinaryIO) -> None:
    """Write every part's words to `file`, one part after another. The beams are read once, whatever the parts."""
    entry_bytes, count = layout.words_each * layout.options.word_bytes, layout.entries
    step = max(32 * _BLOCK_BYTES // (layout.parts * entry_bytes), 1)
    for first in range(0, count, step):
        batch = np.stack([layout.words(index) for index in range(first, min(first + step, count))], axis=1)
        for part, words in enumerate(batch):
            file.seek((part * count + first) * entry_bytes)
            file.write(words.tobytes())


def _hex_digits(rows: Bytes, count: int) -> Bytes:
    digits = np.frombuffer(rows[:, ::-1].tobytes().hex().upper().encode(), np.uint8)
    return digits.reshape(len(rows), -1)[:, -count:]


class Words:
    def __init__(self, layout: Layout, file: BinaryIO, part: int) -> None:
        self._layout, self._options, self._file = layout, layout.options, file
        self._start = part * layout.used * layout.options.word_bytes

    def _blocks(self) -> Iterator[tuple[int, Bytes]]:
        """Runs of words with the address of their first, padded with zeros to the depth."""
        size, used, depth = self._options.word_bytes, self._layout.used, self._layout.depth
        step = _BLOCK_BYTES // size // _RECORD_BYTES * _RECORD_BYTES
        for first in range(0, depth, step):
            count = min(step, depth - first)
            self._file.seek(self._start + first * size)
            data = self._file.read(max(min(count, used - first), 0) * size).ljust(count * size, b"\0")
            yield first, np.frombuffer(data, np.uint8).reshape(count, size)

    def __iter__(self) -> Iterator[int]:
        return (int.from_bytes(row.tobytes(), "little") for _, rows in self._blocks() for row in rows)

    def __getitem__(self, address: int) -> int:
        return next(itertools.islice(self, range(len(self))[address], None))

    def __len__(self) -> int:
        return self._layout.depth

    def crc(self) -> int:
        """CRC-32 of the words as little-endian bytes, which is the same in every format."""
        return functools.reduce(lambda crc, block: zlib.crc32(block[1].tobytes(), crc), self._blocks(), 0)

    def raw(self) -> Iterator[bytes]:
        return (rows[:, :: -1 if self._options.big_endian else 1].tobytes() for _, rows in self._blocks())

    def lines(self, pattern: str, last: str | None = None) -> Iterator[str]:
        """`pattern` once for each word, many at a time; `last` takes its place for the final word.

        It may hold {hex}, {binary}, {bytes} (a list for C) and {address} (in hex).
        """
        for first, rows in self._blocks():
            if last is not None and first + len(rows) == self._layout.depth:
                yield self._filled(pattern, first, rows[:-1]) + self._filled(last, first + len(rows) - 1, rows[-1:])
            else:
                yield self._filled(pattern, first, rows)

    def _filled(self, pattern: str, first: int, rows: Bytes) -> str:
        if not len(rows):
            return ""
        pieces = re.split(r"\{([a-z]+)\}", pattern)
        columns = [
            self._field(piece, first, rows)
            if place % 2
            else np.tile(np.frombuffer(piece.encode(), np.uint8), (len(rows), 1))
            for place, piece in enumerate(pieces)
        ]
        return np.hstack(columns).tobytes().decode()

    def _field(self, name: str, first: int, rows: Bytes) -> Bytes:
        width = self._options.width
        if name == "hex":
            return _hex_digits(rows, (width + 3) // 4)
        if name == "binary":
            return np.unpackbits(rows[:, ::-1], axis=1)[:, -width:] + np.uint8(ord("0"))
        if name == "address":
            addresses = np.arange(first, first + len(rows), dtype="<u4").view(np.uint8).reshape(-1, 4)
            return _hex_digits(addresses, len(f"{self._layout.depth - 1:X}"))
        if name != "bytes":
            raise ValueError(f"lines() cannot fill in {{{name}}}, only {{hex}}, {{binary}}, {{bytes}} and {{address}}")
        listed = np.tile(np.frombuffer(b"0x00, ", np.uint8), (rows.size, 1))
        listed[:, 2:4] = _hex_digits(rows[:, :: -1 if self._options.big_endian else 1].reshape(-1, 1), 2)
        return listed.reshape(len(rows), -1)[:, :-2]

    def records(self) -> Iterator[str]:
        """Intel HEX records: one a word if addressed by word, and none that crosses a 64 KiB boundary."""
        from bincopy import pack_ihex

        by_word, address, upper = self._options.addressing == "word", self._options.base, 0
        # Quartus documents segment records only, which reach 2^20 words.
        kind, shift = (_SEGMENT, 12) if by_word and address + len(self) <= 1 << 20 else (_UPPER_ADDRESS, 0)
        for block in self.raw():
            at = 0
            while at < len(block):
                if address >> 16 != upper:
                    upper = address >> 16
                    yield pack_ihex(kind, 0, 2, (upper << shift).to_bytes(2))
                data = block[
                    at : at + (self._options.word_bytes if by_word else _RECORD_BYTES - address % _RECORD_BYTES)
                ]
                yield pack_ihex(_DATA, address & 0xFFFF, len(data), data)
                at += len(data)
                address += 1 if by_word else len(data)
        yield pack_ihex(_END, 0, 0, None)


@dataclass(frozen=True)
class Rom:
    """What `write_rom` wrote. A pipe gets no `manifest`, and a table of beam numbers has no `words_per_beam`.

    Each of several `panels` has a ROM of its own. The sizes are then the largest, and the manifests are theirs.
    """

    files: list[str]
    manifest: str | None
    beams: int
    rom_format: str
    layout: str
    width: int
    depth: int
    words_per_beam: int | None
    panels: tuple["Rom", ...] = ()

    def as_dict(self) -> dict[str, Any]:
        keys = {name: value for name, value in vars(self).items() if name != "panels"}
        return keys | ({"panels": [each.as_dict() for each in self.panels]} if self.panels else {})

    def __str__(self) -> str:
        if self.panels:
            return "\n".join(f"Panel {number}: {each}" for number, each in enumerate(self.panels, 1))
        holds = f"For each position, the best of {self.beams:,} beams"
        if self.words_per_beam:
            holds = f"{self.beams:,} beams of {self.words_per_beam:,} words"
        wrote = f"{span_of(self.files)} and {self.manifest}" if self.manifest else span_of(self.files)
        return f"{holds}; {self.depth:,} words of {self.width} bits a file.\nWrote {wrote}"


@sparing_inputs()
def write_rom(
    book: Codebook,
    path: PathLike,
    *,
    format: str | None = None,
    name: str | None = None,
    template: PathLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Rom:
    """Write a codebook as a ROM file, and its manifest beside it.

    `format` is by default that of the file's ending, and the module's `name` is the file's. The `options` are `width`,
    `layout`, `depth`, `byte_order`, `addressing`, `base` and `per_tile`, as for the `rom` command. With `grid`, such as
    "-10cm:10cm:1cm,0cm,30cm:50cm:5cm", the ROM holds the number of the best beam at each of those positions.

    Panels each get a ROM of their own, as `beams_panel1.mem` for `beams.mem`.
    """
    expect_codebook(book)
    note_read(book.path)
    shape = RomOptions.of(path, given_options(format, options), len(book))
    if template is not None and shape.rom_format == "bin":
        raise InputError("a binary ROM has no template; leave --template out, or choose a text format")
    by_panel = bool(book.profile.panels) and shape.grid is None  # a table of beam numbers is the same for all
    parts = roms_of(book, path) if by_panel else [(book, path)]
    layouts = [(layout_of(part, shape, progress), its_path) for part, its_path in parts]
    for _, its_path in layouts:
        require_writable(its_path)
    _warn_of_surprises(book, shape, name := Path(path).stem if name is None else name)
    with Outputs() as outputs:
        roms = [_write(layout, its_path, name, template, outputs) for layout, its_path in layouts]
    if not by_panel:
        return roms[0]
    largest, files = max(roms, key=lambda rom: rom.words_per_beam or 0), [file for rom in roms for file in rom.files]
    return replace(largest, files=files, manifest=None, panels=tuple(roms))


def _warn_of_surprises(book: Codebook, shape: RomOptions, name: str) -> None:
    if shape.rom_format in ("c", "verilog", "vhdl") and identifier(name) != name:
        warn(f"{name[:100]!r} is reserved or is no identifier, so the ROM is called {identifier(name)}")
    if shape.big_endian and not (shape.rom_format in ("bin", "ihex") or (shape.rom_format == "c" and shape.width > 64)):
        warn(f"--byte-order changes nothing here: {shape.rom_format} holds each word as one number")
    if shape.layout == "codes" and book.setup.calibration.dead.any() and book.profile.can_switch_off:
        warn("dead elements get code 0, since codes cannot switch them off; --layout registers does")


def _write(layout: Layout, path: PathLike, name: str, template: PathLike | None, outputs: Outputs) -> Rom:
    manifest = str(manifest_path(path)) if Path(path).is_file() or not Path(path).exists() else None
    paths, files, shape = [layout.path(path, part) for part in range(layout.parts)], [], layout.options
    try:
        with tempfile.TemporaryFile() as spooled:
            spool(layout, spooled)
            for part, its_path in enumerate(paths):
                words, digest = Words(layout, spooled, part), hashlib.sha256()
                with outputs.open(its_path) as file:
                    for piece in _content(layout, words, part, name, template):
                        digest.update(piece)
                        file.write(piece)
                files.append({"name": its_path.name, "sha256": digest.hexdigest(), "words_crc32": words.crc()})
    except OSError as error:
        raise cannot_write(f"a working copy in {tempfile.gettempdir()}", error) from None
    if manifest:
        outputs.write(manifest, manifest_text(layout, files))
    sizes = shape.width, layout.depth, layout.described()["words_per_beam"]
    return Rom(list(map(str, paths)), manifest, len(layout.book), shape.rom_format, shape.layout, *sizes)


def _content(layout: Layout, words: Words, part: int, name: str, template: PathLike | None) -> Iterator[bytes]:
    if layout.options.rom_format == "bin":
        return words.raw()
    panel = f"_{layout.book.part_of.stem}" if layout.book.part_of else ""
    variables = shape_of(layout) | {
        "name": identifier(name) + panel + layout.suffix(part),
        "tile": part + 1 if layout.options.per_tile else None,
        "address_bits": max((layout.depth - 1).bit_length(), 1),
        "beams": Lazy(lambda: beams_of(layout)),
        "words": words,
        "lines": words.lines,
        "records": Lazy(words.records),
    }
    return (
        text.encode(errors="replace") for text in render(f"rom/{layout.options.rom_format}.j2", variables, template)
    )
