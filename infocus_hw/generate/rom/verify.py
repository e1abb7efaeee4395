"""Holding a ROM file against its codebook."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from infocus_hw.codebooks.codebook import Codebook, expect_codebook
from infocus_hw.errors import InputError, Progress, warn
from infocus_hw.generate.rom.layout import Layout, RomLayout, TooShallowError, layout_of, roms_of
from infocus_hw.generate.rom.manifest import manifest_path, recorded_options
from infocus_hw.generate.rom.options import RomOptions, given_options
from infocus_hw.generate.rom.readers import read_rom
from infocus_hw.inputs.display import lines, span_of
from infocus_hw.inputs.safe_files import PathLike

_MOST_LISTED, _MOST_SHOWN = 1000, 20
_TILE_FILE = re.compile(r"(?P<stem>.*)_tile(?P<number>\d{1,5})(?P<ending>\.\w+)?", re.S)
_PANEL_FILE = re.compile(r"_panel(\d{1,3})(_tile\d+)?$")


class Difference(NamedTuple):
    """`address` is that of the first wrong word. `beam` is None past the last beam. Elements count from 1."""

    file: str
    address: int
    beam: int | None
    elements: list[int]
    text: str


@dataclass(frozen=True)
class RomCheck:
    """What `verify_rom` found in the `files` that it read, as `options` lay them out. It is true if it `passed`.

    `differences` lists the first thousand of their `count`. `tile` is set if only that tile's file was asked for,
    and `panel` likewise.
    """

    files: list[str]
    options: RomOptions
    tile: int | None
    count: int
    differences: list[Difference]
    beams: int
    panel: int | None = None

    @property
    def passed(self) -> bool:
        return not self.count

    def __bool__(self) -> bool:
        return self.passed

    def as_dict(self) -> dict[str, Any]:
        differences = [each._asdict() for each in self.differences]
        return {"passed": self.passed, "count": self.count, "differences": differences, "files": self.files}

    def __str__(self) -> str:
        shape = f"{self.options.rom_format}, {self.options.layout} layout, {self.options.width} bits"
        if not self.passed:
            listed = (f"{each.file}, word {each.address:#x}: {each.text}" for each in self.differences[:_MOST_SHOWN])
            return lines(*listed, f"FAILED: {self.count:,} differences, read as {shape}")
        what = "the best beam for every position" if self.options.grid else f"all {self.beams:,} beams"
        if self.panel:
            what += f" for panel {self.panel} alone"
        if self.tile:
            what += f" of tile {self.tile}, and no other tile's file was read"
        return f"{span_of(self.files)} {'holds' if len(self.files) == 1 else 'hold'} {what} ({shape})."


def verify_rom(
    book: Codebook, path: PathLike, *, format: str | None = None, progress: Progress | None = None, **options: Any
) -> RomCheck:
    """Read a ROM file back, and compare it with its codebook.

    The layout comes from the manifest beside the file, or from the `options` of `write_rom`. For a ROM written
    `per_tile`, give the name that it was written with, or that of one tile's file. So it is with panels.
    """
    expect_codebook(book)
    if Path(path).is_dir():
        raise InputError(f"cannot verify {path}: it is a folder; give the ROM's name, as it was given to -o")
    given = given_options(format, options)
    if book.profile.panels and "grid" not in recorded_options(path) | given:
        return _verify_panels(book, path, given, progress)
    return _verify(book, path, given, progress)


def _verify_panels(book: Codebook, path: PathLike, given: dict[str, Any], progress: Progress | None) -> RomCheck:
    if named := _PANEL_FILE.search(Path(path).stem):
        return replace(_verify(book.panel(int(named[1])), path, given, progress), panel=int(named[1]))
    roms = roms_of(book, path)
    if Path(path).exists():
        raise InputError(
            f"each panel of {book.profile.name} has a ROM of its own, such as {roms[0][1]}, and {path} is not named as "
            "one; rename it, or remove it if it is from an earlier ROM"
        )
    checks = [_verify(part, its_path, given, progress) for part, its_path in roms]
    return replace(
        checks[0],
        files=[file for check in checks for file in check.files],
        count=sum(check.count for check in checks),
        differences=[each for check in checks for each in check.differences][:_MOST_LISTED],
    )


def _verify(book: Codebook, path: PathLike, given: dict[str, Any], progress: Progress | None) -> RomCheck:
    whole, tile = _whole_rom_of(path)
    shape = RomOptions.of(path, _overridden(recorded_options(whole), given), len(book))
    try:
        layout = layout_of(book, shape, progress)
    except TooShallowError:
        if "depth" in given or not shape.depth:
            raise
        # The depth is the manifest's, so the ROM differs from the codebook, and the options are not at fault.
        layout = layout_of(book, replace(shape, depth=None), progress)
        sizes = f"it has {shape.depth:,} words, and this one takes {layout.used:,}"
        warn(f"{path} was written from another codebook: {sizes}")
    if not shape.per_tile:
        return _check(layout, {0: path}, progress)
    if tile is not None:
        if not 1 <= tile <= layout.parts:
            raise InputError(f"{path} is named for tile {tile}, and {book.profile.name} has 1 to {layout.parts}")
        return replace(_check(layout, {tile - 1: path}, progress), tile=tile)
    tiles = _check(layout, {part: layout.path(path, part) for part in range(layout.parts)}, progress)
    return _with_namesake(tiles, book, path) if tiles.passed and Path(path).exists() else tiles


def _whole_rom_of(path: PathLike) -> tuple[PathLike, int | None]:
    """The name that the ROM was written with, and the tile's number if `path` is named as one tile's file is."""
    named = _TILE_FILE.fullmatch(str(path))
    if not named or manifest_path(path).is_file():
        return path, None
    return named["stem"] + (named["ending"] or ""), int(named["number"])


def _overridden(recorded: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A manifest's depth only holds for its own shape."""
    if any(given.get(key, recorded.get(key)) != recorded.get(key) for key in ("width", "layout", "per_tile", "grid")):
        recorded.pop("depth", None)
    return recorded | given


def _with_namesake(tiles: RomCheck, book: Codebook, path: PathLike) -> RomCheck:
    """A file with the very name that was asked about, beside the tiles' files, must hold the beams too."""
    advice = f"the tiles' files are right, but {path} itself is none of them; remove it if it is from an earlier ROM"
    try:
        whole = _check(RomLayout(book, replace(tiles.options, per_tile=False, depth=None)), {0: path}, None)
    except InputError:
        warn(advice)
        raise
    if not whole.passed:
        warn(advice)
    return replace(whole, files=[*tiles.files, *whole.files])


def _check(layout: Layout, files: Mapping[int, PathLike], progress: Progress | None) -> RomCheck:
    """`files` holds the file of each part that is to be checked."""
    found = _differences(layout, {part: str(path) for part, path in files.items()}, progress or (lambda *_: None))
    first = list(itertools.islice(found, _MOST_LISTED))
    return RomCheck(
        list(map(str, files.values())),
        layout.options,
        None,
        len(first) + sum(1 for _ in found),
        first,
        len(layout.book),
    )


def _differences(layout: Layout, files: Mapping[int, str], progress: Progress) -> Iterator[Difference]:
    roms = {part: read_rom(path, layout.options, layout.depth) for part, path in files.items()}
    held = {part: (rom.words, rom.present) for part, rom in roms.items()}
    for index in range(layout.entries):
        first, wanted = index * layout.words_each, layout.words(index)
        span, (beam, label) = slice(first, first + layout.words_each), layout.label(index)
        for part, (words, present) in held.items():
            if not present[span].all():
                address = first + int(present[span].argmin())
                yield Difference(files[part], address, beam, [], f"{label} has words missing")
            elif (wrong := (words[span] != wanted[part]).any(axis=1)).any():
                elements, text = layout.blame(part, words[span], wanted[part])
                yield Difference(files[part], first + int(wrong.argmax()), beam, elements, f"{label} {text}")
        progress(index + 1, layout.entries)
    for part, (words, present) in held.items():
        padding = np.flatnonzero(words[layout.used :].any(axis=1) | ~present[layout.used :]) + layout.used
        outside = int(padding[0]) if len(padding) else roms[part].stray
        if outside is not None:
            yield Difference(files[part], outside, None, [], "outside the beams, a word is missing or is not zero")
