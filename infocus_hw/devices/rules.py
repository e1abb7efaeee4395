"""Checking a whole profile, so that every fault is reported at once, by key, with a way out."""

import copy
import typing
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from infocus_hw.devices import layout, registers
from infocus_hw.devices import states as state_rules
from infocus_hw.devices.bus import rules as bus_rules
from infocus_hw.devices.registers import gain_faults
from infocus_hw.devices.schema import DRIVER_ONLY, MAX_CHANNELS, BandSpec, ElementSpec, Fault, GeometrySpec, ProfileSpec
from infocus_hw.devices.text_protocol import text_faults
from infocus_hw.errors import InputError, ProfileError, closest, suggest
from infocus_hw.physics.band import Band

_MOST_FAULTS = 100
_ALSO_KNOWN: dict[tuple[str, ...], list[str]] = {(): ["extends", "panels"]} | {
    (name,): ["table"] for name in ("geometry", "element", "states", "gain", "tiling")
}
_ALSO_KNOWN["element",] += ["polarisation", "power"]
# A board with firmware of its own need not describe its bus.
_INSIDE_THE_BOARD = {"chain": True, "latch": "select"}
_OF_REGISTERS = ("gain", "memory", "iio", "ready")
_NEEDS_REGISTERS = "it describes registers, and there is no [tiling], [registers] or [bus]; add those, or remove it"
_OTHER_WORDS = {"register": "at", "spacing": "pitch", "frequency": "carrier", "width": "bits", "cs": "select"}
_OTHER_WORDS |= {"position": "at", "rotation": "turn", "rotate": "turn", "board": "profile"}


def validate(data: dict[str, Any], source: str, earlier: Sequence[Fault] = (), *, stored: bool = False) -> ProfileSpec:
    """The profile in `data`, or a ProfileError with all its faults and the `earlier` ones.

    Release 1.0 let beam memory lie over a protected register. So a `stored` profile may, until that memory is used.
    """
    faults = list(earlier)
    if isinstance(data.get("link"), dict) and "text" in data["link"]:
        data = {"bus": _INSIDE_THE_BOARD} | data
    elif not data.keys() & DRIVER_ONLY.keys():
        faults += [(name, _NEEDS_REGISTERS) for name in _OF_REGISTERS if name in data]
        data = {key: value for key, value in data.items() if key not in _OF_REGISTERS} | DRIVER_ONLY
    try:
        spec = ProfileSpec.model_validate(data)
        sections = dict(spec)
    except ValidationError:
        sections = _sound_sections(copy.deepcopy(data), faults)
    for key, _ in earlier:
        sections.pop(key.partition(".")[0], None)
    faults.extend(_rule_faults(sections))
    if sections.get("bus") and sections.get("memory") and not stored:
        faults.extend(bus_rules.protected_memory_faults(sections["bus"], sections["memory"]))
    if faults:
        raise ProfileError(source, list(dict.fromkeys(faults))[:_MOST_FAULTS])
    return spec


def _sound_sections(data: dict[str, Any], faults: list[Fault]) -> dict[str, Any]:
    """Note the faults of form, and return the sections that can still be held to the rules."""
    faults += form_faults(data, ProfileSpec)
    broken = {error["loc"][0] for error in _errors(data, ProfileSpec)}
    return {name: _adapter(name).validate_python(value) for name, value in data.items() if name not in broken}


def form_faults(data: dict[str, Any], root: type[BaseModel]) -> list[Fault]:
    """A misspelt key is corrected or dropped first, so that it hides nothing and is not also reported as missing."""
    faults = []
    while unknown := [error for error in _errors(data, root) if error["type"] == "extra_forbidden"]:
        for error in unknown:
            *parents, key = _steps(error, data)
            table: Any = data
            for parent in parents:
                table = table[parent]
            path = tuple(parent for parent in parents if isinstance(parent, str))
            known = [*_model_at(path, root).model_fields, *_ALSO_KNOWN.get(path, [])]
            meant = _OTHER_WORDS.get(str(key)) if _OTHER_WORDS.get(str(key)) in known else closest(str(key), known)
            faults.append((_key([*parents, key]), f"unknown key; {suggest(meant or str(key), known)}"))
            value = table.pop(key)
            if meant in _model_at(path, root).model_fields:
                table.setdefault(meant, value)
    by_key: dict[str, list[ErrorDetails]] = {}
    for error in _errors(data, root):
        by_key.setdefault(_key(_steps(error, data)), []).append(error)
    for key, errors in by_key.items():
        # Of a key with two forms, the one that was not meant also fails, and its complaint only confuses.
        if not any(other.startswith((key + ".", key + "[")) for other in list(by_key)[:_MOST_FAULTS]):
            meant_forms = [error for error in errors if not error["type"].endswith("_type")] or errors
            faults.append((key, _explain(meant_forms[0])))
    return faults


@cache
def _adapter(section: str) -> TypeAdapter[Any]:
    annotation: Any = ProfileSpec.model_fields[section].annotation
    return TypeAdapter(annotation)


def _errors(data: dict[str, Any], root: type[BaseModel]) -> list[ErrorDetails]:
    try:
        root.model_validate(data)
    except ValidationError as error:
        return error.errors(include_url=False)
    return []


def _steps(error: ErrorDetails, data: Any) -> list[str | int]:
    """An error's place in the data, without the names that pydantic gives to the arms of a union."""
    steps: list[str | int] = []
    for step in error["loc"]:
        places = data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()
        if step in places:
            data = data[step]
            steps.append(step)
    last = error["loc"][-1]
    return [*steps, last] if error["type"] == "missing" and isinstance(last, str) else steps


def _key(steps: list[str | int]) -> str:
    return "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")


def _model_at(path: tuple[str, ...], root: type[BaseModel]) -> type[BaseModel]:
    def models(annotation: Any) -> Iterator[type[BaseModel]]:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            yield annotation
        for argument in typing.get_args(annotation):
            yield from models(argument)

    model = root
    for name in path:
        model = next(models(model.model_fields[name].annotation))
    return model


def _explain(error: ErrorDetails) -> str:
    if error["type"] == "missing" and error["loc"][0] == "panels":
        return 'missing; each panel has a profile and a place, as in profile = "cn0566" and at = ["-16cm", "0cm"]'
    if error["type"] == "missing":
        add = "missing; add it (`infocus-hw profiles new NAME` writes an example)"
        if len(error["loc"]) == 1 and error["loc"][0] in DRIVER_ONLY:
            return f"{add}, or for a board behind its own driver leave out all of [tiling], [registers] and [bus]"
        return add
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    message = error["msg"].replace("Input", "it").replace("a valid tuple", "a list").replace("Tuple", "it")
    if error["type"] == "model_type":
        message = "it should be a table of keys"
    return f"{message[0].lower()}{message[1:]}, but is {str(error['input'])[:60]!r}"


def _rule_faults(sections: dict[str, Any]) -> Iterator[Fault]:
    """Each rule runs if the sections that it reads are sound."""
    band, geometry, states, tiling, fields, bus, memory, link = map(
        sections.get, ("band", "geometry", "states", "tiling", "registers", "bus", "memory", "link")
    )
    found: list[Fault] = []

    def keeps(faults: Iterator[Fault]) -> bool:
        before = len(found)
        found.extend(faults)
        return len(found) == before

    placement = wiring = register_map = None
    if band:
        keeps(band_faults(band))
    if geometry and keeps(layout.geometry_faults(geometry)):
        placement = layout.place_elements(geometry)
        if tiling and keeps(layout.tiling_faults(tiling, geometry, placement)):
            wiring = layout.build_wiring(tiling, geometry, placement)
    channels = layout.channel_count(tiling) if tiling else 0
    if wiring is None and tiling and tiling.tiles:
        # Selects and addresses can be checked whatever is wrong with the elements.
        wiring = layout.on_the_bus(tiling, np.zeros((len(tiling.tiles), 0), np.intp))
    whole = states is not None and keeps(state_rules.table_faults(states))
    if states and whole and fields:
        keeps(state_rules.repeat_faults(states, fields))
    placed = fields and 0 < channels <= MAX_CHANNELS and keeps(registers.place_faults(fields, channels))
    if fields and states and keeps(registers.value_faults(fields, states, states_whole=whole)) and whole and placed:
        register_map = registers.RegisterMap(fields, states, channels)
    if bus and keeps(bus_rules.word_faults(bus)) and wiring:
        keeps(bus_rules.address_faults(bus, wiring))
        if register_map:
            keeps(bus_rules.write_faults(bus, register_map, wiring, memory))
    if memory and register_map:
        keeps(bus_rules.memory_faults(memory, register_map))
    if sections.get("ready") and bus and fields and channels:
        keeps(bus_rules.ready_faults(sections["ready"], bus, fields.bits, channels))
    if sections.get("gain") and fields:
        keeps(gain_faults(sections["gain"], fields))
    if sections.get("element"):
        keeps(_element_faults(sections["element"]))
        if geometry and placement:
            keeps(_solved_faults(sections["element"], geometry, len(placement.positions)))
    if sections.get("feed") and geometry and not geometry.reflecting:
        found.append(("feed", "only a reflecting surface has a feed; remove it, or set geometry.reflecting"))
    if sections.get("iio") and wiring:
        keeps(sections["iio"].faults(len(wiring.selects)))
    if link and link.text:
        keeps(text_faults(link.text, register_map, wiring.addresses if wiring else []))
    return iter(found)


def band_faults(spec: BandSpec) -> Iterator[Fault]:
    try:
        Band(spec.carrier, spec.bandwidth)
    except InputError as error:
        yield "band", str(error)
    if spec.limits and spec.limits[0] >= spec.limits[1]:
        yield "band.limits", "give the lowest frequency first, then the highest"


def _solved_faults(spec: ElementSpec, geometry: GeometrySpec, count: int) -> Iterator[Fault]:
    if spec.embedded and (spec.pattern or spec.cos_power is not None):
        yield "element", "embedded patterns take the place of cos_power and the table; keep one"
    for key, data, counts in (("embedded", spec.embedded, (1, count)), ("touchstone", spec.touchstone, (count,))):
        if data and geometry.reflecting:
            yield f"element.{key}", "it is for elements with ports, which a reflecting surface lacks; use element.table"
        elif data and data.elements not in counts:
            yield f"element.{key}", f"it is for {data.elements:,} elements, and the profile has {count:,}; use its own"


def _element_faults(spec: ElementSpec) -> Iterator[Fault]:
    if spec.pattern and spec.cos_power is not None:
        yield "element", "cos_power and the table both give the pattern; keep one"
    elif spec.pattern:
        angles = np.array(spec.pattern)[:, 0]
        if (np.diff(angles) <= 0).any():
            yield "element.pattern", "its angles must rise, each given once; keep one cut at one frequency"
        elif angles[0] > 0 or angles[-1] <= np.pi or np.abs(angles).max() > 180:
            yield "element.pattern", "its angles are degrees off boresight, from 0 or -90 up to 90; convert them"
