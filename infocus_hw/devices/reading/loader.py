"""Finding a profile's file, and merging in the profiles and tables that it names."""

import contextlib
import filecmp
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from infocus_hw.devices import rules
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.reading import doubts, tables
from infocus_hw.devices.reading.panels import read_panels
from infocus_hw.devices.schema import FORMAT_VERSION, Fault
from infocus_hw.errors import InputError, ProfileError, suggest, warn
from infocus_hw.inputs.archives import refuse_newer
from infocus_hw.inputs.safe_files import PathLike, note_read
from infocus_hw.inputs.text import read_text, shipped_folder
from infocus_hw.inputs.units import tidy

MAX_PROFILE_BYTES = 4_000_000
_MOST_FILES, _DEEPEST_PANELS = 32, 8
Keys = dict[str, Any]

_PATTERNS = ("cos_power", "pattern", "table", "embedded")
# If a file changes one of the first keys of a section, what its parent said in the last place is no longer true.
_OUTDATED_BY = [
    ("states", ("bits",), "states", ("count",)),
    ("states", ("count",), "states", ("bits",)),
    ("states", ("bits", "count", "phases", "table", "delay", "sign"), "states", ("response",)),
    ("states", ("delay",), "states", ("phases",)),
    ("states", ("phases",), "states", ("delay",)),
    ("element", _PATTERNS, "element", (*_PATTERNS, "power")),
    ("element", ("cos_power", "pattern", "table"), "element", ("polarisation",)),
    ("geometry", ("shape", "pitch"), "element", ("size",)),
    ("gain", ("table", "levels"), "gain", ("table", "levels")),
]
_TILING = ("tiles", "table", "block", "channels", "per_select", "first_address")
# These follow from other keys if they are left out, so to give one where the parent has none changes nothing.
_IMPLIED = ("sign", "channels")
_SHIPPED = shipped_folder("device_profiles")


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def shipped_profiles() -> Iterator[Profile]:
    return (load_profile(_SHIPPED / f"{name}.toml") for name in shipped_names())


def shipped_parts() -> Iterator[Keys]:
    """The keys of each part that the shipped profiles extend."""
    return (_read(path, [], []) for path in sorted(_SHIPPED.glob("parts/*.toml")))


def find_profile(name: PathLike, beside: Path | None = None) -> Path:
    """A shipped profile or part of that name, or else the file."""
    text = os.fspath(name)
    plain = text.strip().casefold()
    shipped = _SHIPPED / f"{plain}.toml"
    if re.fullmatch(r"(parts/)?[a-z0-9-]{1,100}", plain) and shipped.is_file():
        return shipped
    path = (beside or Path()) / text
    if plain.endswith(".toml") or os.path.isfile(path):
        return path
    if os.path.isfile(f"{path}.toml"):
        return Path(f"{path}.toml")
    raise InputError(
        f"unknown profile {text!r}; give a .toml file or a shipped name: {suggest(plain, shipped_names())}"
    )


def _warn_of_namesake(name: str, found: Path, folder: Path, on_the_way: list[Path]) -> None:
    """A shipped name wins over the user's own file of that name, which is likely the one meant."""
    spellings = dict.fromkeys((f"{name.strip()}.toml", f"{name.strip().casefold()}.toml", name.strip()))
    own = next((folder / spelling for spelling in spellings if os.path.isfile(folder / spelling)), None)
    with contextlib.suppress(OSError):
        if own and found.is_relative_to(_SHIPPED) and not any(map(own.samefile, [found, *on_the_way])):
            note_read(own)
            if not filecmp.cmp(own, found, shallow=False):
                typed = own.name if own.suffix else f"./{own.name}"
                warn(f"{name} is the shipped profile, and not your {own}, which differs; to use yours, write {typed}")


def load_profile(name: PathLike) -> Profile:
    """A shipped profile by its name, or your own by its path. A ProfileError lists all its faults."""
    path = find_profile(name)
    _warn_of_namesake(os.fspath(name), path, Path(), [])
    return _load(path, os.fspath(name), {}, 0)


def _load(path: Path, source: str, boards: dict[str, Profile], depth: int) -> Profile:
    """`boards` are those that panels have named so far, by their real paths, and this is so many panels deep."""

    def board(its_path: Path) -> Profile:
        if depth == _DEEPEST_PANELS:
            raise InputError("the profiles name one another as panels in a circle; name a board's own profile")
        if (real := os.path.realpath(its_path)) not in boards:
            boards[real] = _load(its_path, str(its_path), boards, depth + 1)
        return boards[real]

    faults: list[Fault] = []
    data = {"name": path.stem} | _read(path, [], faults)
    if "panels" in data:
        profile = read_panels(data, source, faults, board)
        if not depth:
            doubts.warn_of_panels(profile)
        return profile
    states = data.get("states")
    sign_given = isinstance(states, dict) and ("sign" in states or "delay" in states)
    tables.read_tables(data, faults)
    profile = Profile(rules.validate(data, source, faults))
    doubts.warn_of_doubts(profile, sign_given=sign_given)
    return profile


def _read(path: Path, seen: list[Path], faults: list[Fault]) -> dict[str, Any]:
    """One file's keys, over those of the files that it extends."""
    seen.append(path)
    try:
        data = _plain_keys(tomllib.loads(tidy(read_text(path, MAX_PROFILE_BYTES))), "", faults)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'text and quantities need straight quotes, as in pitch = "14mm"'
        if re.match("Cannot (overwrite|declare)", str(error)):
            hint = "give each key and section once, and write every one of a list with two brackets, as in [[panels]]"
        raise ProfileError(str(path), [("TOML", f"{error}; {hint}")]) from None
    if isinstance(data.get("format"), int):
        refuse_newer(path, data["format"], FORMAT_VERSION)
    tables.locate_files(data, path.parent)
    _locate_panels(data.get("panels"), path, seen)
    parents = data.pop("extends", [])
    merged: dict[str, Any] = {}
    for parent in parents if isinstance(parents, list) else [parents]:
        if len(seen) >= _MOST_FILES:
            raise ProfileError(str(seen[0]), [("extends", "the files extend one another in a circle; break it")])
        try:
            parent_path = find_profile(str(parent), path.parent)
        except InputError as error:
            raise ProfileError(str(path), [("extends", str(error))]) from None
        _warn_of_namesake(str(parent), parent_path, path.parent, seen)
        inherited = _read(parent_path, seen, faults)
        merged = _extend(merged, {key: value for key, value in inherited.items() if key != "name"})
    return _extend(merged, data)


def _locate_panels(entries: object, path: Path, seen: list[Path]) -> None:
    """Turn the name of each panel's profile into its path, from the folder of the file that names it."""
    for number, entry in enumerate(entries if isinstance(entries, list) else [], 1):
        if isinstance(entry, dict) and isinstance(name := entry.get("profile"), str):
            try:
                entry["profile"] = find_profile(name.strip().replace("\\", "/"), path.parent)
            except InputError as error:
                raise ProfileError(str(path), [(f"panels[{number}].profile", str(error))]) from None
            _warn_of_namesake(name, entry["profile"], path.parent, seen)


def _plain_keys(value: Any, where: str, faults: list[Fault]) -> Any:
    if isinstance(value, list):
        return [_plain_keys(item, where, faults) for item in value]
    if not isinstance(value, dict):
        return value
    plain = {}
    for key, item in value.items():
        name = re.sub(r"[ -]", "_", key.strip().casefold())
        if name in plain:
            faults.append((where + name, "it is given twice, in different letter case; keep one"))
        plain[name] = _plain_keys(item, f"{where}{name}.", faults)
    return plain


def _extend(inherited: Keys, own: Keys) -> Keys:
    return _merge(_still_true(inherited, own), own)


def _still_true(inherited: Keys, own: Keys) -> Keys:
    """What a parent says of its own states, elements, registers and tiles is dropped when a file describes others."""

    def changes(section: str, *keys: str) -> bool:
        old, new = inherited.get(section), own.get(section)
        if not (isinstance(old, dict) and isinstance(new, dict)):
            return False
        return any(key in new and new[key] != old.get(key, new[key] if key in _IMPLIED else None) for key in keys)

    kept = dict(inherited)
    for section, keys, where, outdated in _OUTDATED_BY:
        if changes(section, *keys) and isinstance(kept.get(where), dict):
            kept[where] = {key: value for key, value in kept[where].items() if key not in outdated}
    if changes("registers", "fields") and "gain" not in own:
        kept.pop("gain", None)
    if changes("registers", "fields", "bits") or changes("bus", "word") or changes("tiling", "channels", "block"):
        kept.pop("ready", None)
    if changes("tiling", *_TILING):
        kept.pop("iio", None)
    if changes("geometry", "shape", "reflecting") and not own["geometry"].get("reflecting"):
        kept.pop("feed", None)
    return kept


def _merge(base: Keys, over: Keys, *, join_lists: bool = False) -> Keys:
    """Tables merge and other values replace, except that notes add up and a new shape starts afresh."""
    merged = dict(base)
    for key, value in over.items():
        old = base.get(key)
        if isinstance(old, dict) and isinstance(value, dict) and "shape" not in value:
            merged[key] = _merge(old, value, join_lists=key == "notes")
        elif join_lists and isinstance(old, list) and isinstance(value, list):
            merged[key] = old + [note for note in value if note not in old]
        else:
            merged[key] = value
    return merged
