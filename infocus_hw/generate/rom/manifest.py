"""The JSON file beside a ROM, which says how it is laid out."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from infocus_hw.errors import InputError
from infocus_hw.generate.rendering import profile_variables
from infocus_hw.generate.rom.layout import Layout
from infocus_hw.generate.rom.options import RomOptions
from infocus_hw.inputs.archives import refuse_newer
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.inputs.text import read_text

MANIFEST_VERSION = 2
_MANIFEST = "infocus-hw rom manifest"


def manifest_path(path: PathLike) -> Path:
    return Path(f"{path}.json")


def beams_of(layout: Layout) -> list[dict[str, Any]]:
    """A table of beam numbers holds no beams, so they have no address in it."""
    book, each = layout.book, layout.described()["words_per_beam"]
    return [
        {"index": index, "name": name, "address": each and index * each, "target": target and list(target)}
        for index, (name, target) in enumerate(zip(book.names, book.aims, strict=True))
    ]


def shape_of(layout: Layout) -> dict[str, Any]:
    options = layout.options
    settled = asdict(options) | {"depth": layout.depth, "byte_order": "big" if options.big_endian else "little"}
    given = {name: value for name, value in settled.items() if value is not None}
    return given | layout.described() | {"profile": profile_variables(layout.book.profile)}


def manifest_text(layout: Layout, files: list[dict[str, Any]]) -> str:
    book, options = layout.book, layout.options
    version = 2 if options.grid or options.rom_format == "mi" else 1
    design = {"method": book.origin.method, "carrier_hz": book.band.carrier, "bandwidth_hz": book.band.bandwidth}
    design |= {"taper": book.origin.options.taper} if book.origin.options.taper else {}
    manifest = {"format": _MANIFEST, "format_version": version} | shape_of(layout)
    manifest |= {"panel": book.part_of.as_dict()} if book.part_of else {}
    return json.dumps(manifest | {"design": design, "files": files, "beams": beams_of(layout)}, indent=1) + "\n"


def recorded_options(path: PathLike) -> dict[str, Any]:
    """The options in the manifest beside a ROM, if there is one."""
    beside = manifest_path(path)
    if not beside.is_file():
        return {}
    text, version = read_text(beside), 0
    try:
        manifest = json.loads(text)
        version = int(manifest["format_version"]) if manifest["format"] == _MANIFEST else 0
        names = [field.name for field in fields(RomOptions) if field.name != "grid" or "grid" in manifest]
        options = {name: manifest[name] for name in names}
        RomOptions(**options)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        options = {}
    refuse_newer(beside, version, MANIFEST_VERSION)
    if not (version and options) or None in options.values():
        raise InputError(f"{beside} is not a whole ROM manifest; remove it, and give the ROM's options instead")
    return options
