"""What each request may hold.

They are read as MATLAB and LabVIEW write them: a list of one may be its bare entry, a whole number may have a point,
and an empty list or text is something that was not given. Quantities may be text, as on the command line.
"""

import functools
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, create_model, model_validator
from pydantic_core import core_schema

from infocus_hw.beams.options import OPTIONS, DesignOptions, ModelOptions, Option
from infocus_hw.codebooks.area import Area
from infocus_hw.errors import InputError, suggest
from infocus_hw.inputs import units
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.types import Floats
from infocus_hw.server.failures import FieldError

MOST_PLACES = 16
MOST_POINTS = 10_001
LONGEST_WAIT = 3600
_LONGEST_TEXT = 300
_LARGEST = 1e100
# No request names a file, so these are given when the server starts.
FILE_OPTIONS = [name for name, how in OPTIONS.items() if how.metavar == "FILE"]


def _text(value: Any) -> str:
    if not (isinstance(value, str) and len(value) <= _LONGEST_TEXT):
        raise InputError(f"{reprlib.repr(value)} is not a text of up to {_LONGEST_TEXT} characters")
    return value


def _numbers(value: Any, kinds: tuple[type, ...] = (int, float)) -> Floats:
    """One number, a list of them, or rows of them."""
    listed = value if isinstance(value, list) else [value]
    rows = listed if all(isinstance(row, list) for row in listed) else [listed]
    if len(set(map(len, rows))) != 1 or not all(type(each) in kinds for row in rows for each in row):
        raise InputError(f"{reprlib.repr(value)} is not numbers, in a list or in rows of one length")
    if not all(abs(each) < _LARGEST for row in rows for each in row):
        raise InputError("a number is NaN, infinite or far too large")
    return np.array(value, np.float64)


def _number(value: Any, kind: units.Quantity | None = None) -> float:
    if isinstance(value, str) and kind:
        value = units.parse(value, kind)
    if type(value) not in (int, float):
        raise InputError(f"{reprlib.repr(value)} is not a number")
    return float(_numbers(value))


def _integer(value: Any) -> int:
    number = _number(units.parse_integer(value) if isinstance(value, str) else value)
    if not (number.is_integer() and abs(number) < 2**31):
        raise InputError(f"{number:g} is not a whole number of a usual size")
    return int(number)


def _flag(value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{reprlib.repr(value)} is not true or false")
    return bool(value)


def _place(value: Any) -> Target:
    if isinstance(value, str):
        return Target(*units.parse_place(_text(value)))
    if (numbers := _numbers(value)).size != 3:
        raise InputError(f'{reprlib.repr(value)} is not a point; give [x, y, z] in metres, or text such as "2m@20"')
    return Target(*numbers.ravel())


def _places(value: Any) -> list[Target]:
    several = isinstance(value, list) and isinstance(value[0], list | str)
    if several and len(value) > MOST_PLACES:
        raise InputError(f"{len(value):,} places are over the limit of {MOST_PLACES} in a request")
    return list(map(_place, value if several else [value]))


def _region(value: Any) -> str:
    Area.of(text := _text(value))
    return text


def _between(read: Callable[[Any], float], low: float, high: float) -> Callable[[Any], float]:
    def within(value: Any) -> float:
        if not low <= (number := read(value)) <= high:
            raise InputError(f"{number:g} cannot be used; give from {low:,} to {high:,}")
        return number

    return within


@dataclass(frozen=True, eq=False)
class _ReadBy:
    """Has pydantic read a value with our own function, and describe it by a JSON schema."""

    read: Callable[[Any], Any]
    schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, *_: object) -> dict[str, Any]:
        return dict(self.schema)


def _list_of(schema: dict[str, Any], **more: int) -> dict[str, Any]:
    return {"type": "array", "items": schema} | more


def _quantity(kind: units.Quantity) -> _ReadBy:
    return _ReadBy(functools.partial(_number, kind=kind), {"anyOf": [_NUMBER, _TEXT.schema]})


_NUMBER = {"type": "number"}
_ARRAYS = [_NUMBER, _list_of(_NUMBER), _list_of(_list_of(_NUMBER))]
_FLAG, _INTEGER = _ReadBy(_flag, {"type": "boolean"}), _ReadBy(_integer, {"type": "integer"})
_TEXT = _ReadBy(_text, {"type": "string", "maxLength": _LONGEST_TEXT})
_PLACE = _ReadBy(_place, {"anyOf": [_list_of(_NUMBER, minItems=3, maxItems=3), _TEXT.schema]})

Flag = Annotated[bool, _FLAG]
Integer = Annotated[int, _INTEGER]
Text = Annotated[str, _TEXT]
Place = Annotated[Target, _PLACE]
Numbers = Annotated[Floats, _ReadBy(_numbers, {"anyOf": _ARRAYS})]
Flags = Annotated[Floats, _ReadBy(lambda value: _numbers(value, (bool, int, float)), _list_of(_FLAG.schema))]
Hertz = Annotated[float, _quantity(units.FREQUENCY)]
Degrees = Annotated[float, _quantity(units.ANGLE)]
Level = Annotated[float, _quantity(units.DECIBELS)]
Seconds = Annotated[float, _ReadBy(_between(_quantity(units.TIME).read, 0, LONGEST_WAIT), _NUMBER)]
Points = Annotated[int, _ReadBy(_between(_integer, 1, MOST_POINTS), _INTEGER.schema)]


def _reader(how: Option) -> _ReadBy:
    """For an option of `design`, by how its text is read on the command line."""
    typed = how.typed
    if isinstance(typed, units.Quantity):
        return _quantity(typed)
    if isinstance(typed, tuple):
        return _ReadBy(lambda value: _text(value).casefold(), {"type": "string", "enum": list(typed)})
    if typed is units.parse_place:
        return _ReadBy(_places, _list_of(_PLACE.schema, maxItems=MOST_PLACES)) if how.repeats else _PLACE
    plain: dict[object, _ReadBy] = {bool: _FLAG, str: _TEXT, units.parse_integer: _INTEGER}
    return plain.get(typed) or _ReadBy(
        lambda value: typed(_text(value)) if isinstance(value, str) else _numbers(value).tolist(),
        {"anyOf": [*_ARRAYS[1:], _TEXT.schema]},
    )


def _key(description: str | None, default: Any = None) -> Any:
    return Field(default, description=description)


def _field_for(name: str) -> tuple[Any, Any]:
    how, reader = OPTIONS[name], _reader(OPTIONS[name])
    checked = _ReadBy(lambda value: how.check(reader.read(value), name), reader.schema)
    return Annotated[Any, checked], _key(how.help)


class Action(BaseModel):
    wait: Seconds | None = _key("Answer within so many seconds: with 202 and a job, if it is not done.")

    @model_validator(mode="before")
    @classmethod
    def _known_and_given(cls, body: Any) -> Any:
        if not isinstance(body, dict):
            raise InputError('the body is not a JSON object; send one such as {"target": [0, 0, 1]}')
        given = {key: value for key, value in body.items() if value not in (None, "", [])}
        for key in given:
            if key in FILE_OPTIONS:
                raise FieldError(key, f"no request names a file; give it to `infocus-hw serve --{key}`")
            if key not in cls.model_fields:
                raise FieldError(repr(key[:100])[1:-1], f"there is no such key; {suggest(key, cls.model_fields)}")
        # As on the command line, the unit says which of the two is meant.
        if isinstance(width := given.get("null_width"), str) and not units.has_unit(_text(width), units.LENGTH):
            if "null_width_deg" in given or not units.has_unit(width, units.ANGLE):
                raise FieldError("null_width", 'give one width, and its unit if it is text, as in "4deg" or "2cm"')
            given["null_width_deg"] = given.pop("null_width")
        return given

    def given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}

    @property
    def options(self) -> dict[str, Any]:
        """Those of `design` that were given."""
        return self.given(*OPTIONS)


def _with_options(name: str, base: type[Action], options: Iterable[str]) -> Any:
    fields: dict[str, Any] = {each: _field_for(each) for each in options if each not in FILE_OPTIONS}
    return create_model(name, __base__=base, **fields)


if TYPE_CHECKING:
    _ForModel = Action
    _ForDesign = Action
else:
    _ForModel = _with_options("ForModel", Action, ModelOptions.declared())
    _ForDesign = _with_options("ForDesign", _ForModel, DesignOptions.declared())


_LOAD, _SUMMARY = "False designs it, and leaves the board alone.", "Add the keys of the `design` command."


class DesignBody(_ForDesign):
    target: Place = Field(description='[x, y, z] in metres, or text such as "30cm@20" or "far@-10".')
    load: Flag = _key(_LOAD, True)
    summary: Flag = _key(_SUMMARY, True)


class WeightsBody(_ForModel):
    """In element order, or in rows and columns as seen from the front. Give real and imag, phase_deg, or code."""

    real: Numbers | None = _key("With imag: what should radiate. The strongest gets full gain, and a zero is off.")
    imag: Numbers | None = None
    phase_deg: Numbers | None = _key("What should radiate, as leads. With gain_db or amplitude, or alone.")
    gain_db: Numbers | None = None
    amplitude: Numbers | None = None
    code: Numbers | None = _key("The hardware's state numbers. With gain_code, or alone.")
    gain_code: Numbers | None = None
    active: Flags | None = _key("False where an element is off.")
    conjugate: Flag = _key("For weights that are applied conjugated, as MATLAB's are.", False)
    target: Place | None = _key("Where to judge and measure it. By default, at its peak.")
    load: Flag = _key(_LOAD, True)
    summary: Flag = _key("Say where it points, as `import` does; and with a target, add the keys of `design`.", True)


class ElementBody(Action):
    element: Numbers = Field(description="Its number, from 1, or a list of them.")
    phase_deg: Degrees | None = _key("The phase shifter's setting, as a lead. No calibration is taken off.")
    gain_db: Level | None = _key("0 is full gain.")
    active: Flag | None = _key("False switches it off.")


class LoadBody(Action):
    beam_id: Integer | None = _key("By default, the beam that was designed last and not loaded.")


class SwitchBody(Action):
    index: Integer | None = _key("Counted from 0.")
    name: Text | None = None
    source: Literal["flash", "chips", "file"] | None = _key("By default where the device stores it, or else the file.")


class MeasureBody(Action):
    points: Points = _key("Across the band.", 1)
    frequency: Hertz | None = _key("Of one point. By default the instrument's own, or the carrier.")
    probe: Place | None = _key("By default the live beam's target.")


class VerifyBody(Action):
    tolerance_deg: Degrees | None = _key("The rms error that the elements may have.")
    frequency: Hertz | None = None


class _Search(_ForModel):
    most_readings: Integer | None = None
    points: Points | None = _key("In a sweep of the band.")
    frequency: Hertz | None = None
    power_only: Flag = _key("Use no phase from the readings.", False)

    @property
    def keywords(self) -> dict[str, Any]:
        return self.given("most_readings", "points", "frequency", "power_only")


class LocateBody(_Search):
    region: Annotated[str, _ReadBy(_region, _TEXT.schema)] = Field(
        description='Such as "-15cm:15cm,-10cm:10cm,25cm:60cm" or "2m:4m@-40:40".'
    )


class TuneBody(_Search):
    minimise: Flag = _key("Make a null.", False)
