"""Options that several commands share, and the types that read their values."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from infocus_hw.beams.options import OPTIONS
from infocus_hw.errors import InputError, warn
from infocus_hw.inputs import safe_files, units
from infocus_hw.physics.geometry import Target

if TYPE_CHECKING:
    from infocus_hw.beams.beam import Beam
    from infocus_hw.devices.profile import Profile

F = TypeVar("F", bound=Callable[..., Any])

_FORMATS = re.compile(
    r"\.(s\d+p|ts|csv|tsv|mat|np[yz]|book|xlsx?|ods|json|pkl|h5|hdf5|png|svg|pdf|jpe?g|html|coe|mif|mem|hex)"
)
_READ = (".csv", ".npz", ".book", ".pkl")
# By an output's metavar: what it holds, and the endings that suit it. A codebook named .npz is told by its content.
_OWN_ENDINGS = {
    "CSV": ("comma-separated text", ".csv"),
    "BEAM": ("a beam file", ".npz"),
    "BOOK": ("a codebook", ".book", ".npz"),
}


class Parsed(click.ParamType):  # type: ignore[type-arg]  # not generic in older releases of click
    """A value that one of our own parsers reads. Its complaint is given with the option's name."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except InputError as error:
            raise InputError(f"{max(param.opts, key=len) if param else self.name}: {error}") from None


def _quantity(kind: units.Quantity) -> Parsed:
    return Parsed(kind.name, lambda text: units.parse(text, kind))


def _beams(text: str) -> list[int | str]:
    keys = [key.strip() for key in text.split(",")]
    return [int(key) if re.fullmatch("-?[0-9]{1,9}", key) else key for key in keys]


class _Output(click.ParamType):  # type: ignore[type-arg]
    """A file to write. If the command also reads it, that is then refused at the read, before any long work."""

    name = "file"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if ctx:
            others = (ctx.params.get(each.name or "") for each in ctx.command.params if each.type is self)
            if Path(value).suffix and any(isinstance(other, str) and Path(other) == Path(value) for other in others):
                raise InputError(f"two outputs are both called {value}; give each its own name")
        if param and (wanted := "CSV" if param.opts[0].endswith("csv") else str(param.metavar)) in _OWN_ENDINGS:
            _refuse_another_format(value, wanted)
        safe_files.note_output(value)
        return value


def _refuse_another_format(path: str, wanted: str) -> None:
    """Any name will do, but one that other programs would take for another format."""
    ending, (what, *own) = Path(path).suffix.lower(), _OWN_ENDINGS[wanted]
    if os.path.isfile(path) and (ending in _READ or os.path.islink(path) or os.stat(path).st_nlink > 1):
        return  # it may be an input, and that is the graver thing to say
    if ending not in own and _FORMATS.fullmatch(ending):
        hint = "; `response --touchstone` writes Touchstone" if re.fullmatch(r"\.s\d+p", ending) else ""
        raise InputError(f"{path} would hold {what}, which is not what {ending} says; end its name in {own[0]}{hint}")


def choice(*words: str) -> "click.Choice[str]":
    return click.Choice(words, case_sensitive=False)


LENGTH, ANGLE, TIME = _quantity(units.LENGTH), _quantity(units.ANGLE), _quantity(units.TIME)
FREQUENCY, BANDWIDTH = _quantity(units.FREQUENCY), _quantity(units.BANDWIDTH)
DECIBELS, GAIN, DISTANCE = _quantity(units.DECIBELS), _quantity(units.GAIN), _quantity(units.DISTANCE)
INTEGER = Parsed("n", units.parse_integer)
POINT = Parsed("point", units.parse_place)
BEAMS = Parsed("list", _beams)
OUTPUT = _Output()


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def output(metavar: str, text: str) -> Callable[[F], F]:
    return click.option("-o", "--output", "path", type=OUTPUT, required=True, metavar=metavar, help=text)


profile = click.option("--profile", "profile_name", required=True, metavar="P", help="A shipped name or a TOML file.")
plot = click.option("--plot", type=OUTPUT, is_eager=True, help="Save a plot: .png, .svg or .pdf.")
TARGET = ("distance", "angle", "azimuth", "elevation", "point")
ANGLE_HELP = "Off boresight, positive to your right as you face the antennas.  [default: 0]"
AZIMUTH_HELP = "With --elevation, to the right of boresight. With --angle, where that leans: 0 is +x, 90 is +y."
target = together(
    click.option("--distance", type=DISTANCE, help="From the array's centre to the target, or far."),
    click.option("--angle", type=ANGLE, help=ANGLE_HELP),
    click.option("--azimuth", type=ANGLE, help=AZIMUTH_HELP),
    click.option("--elevation", type=ANGLE, help="Above the horizontal plane, in place of --angle."),
    click.option("--target", "point", type=POINT, help="The target as a point, such as -5cm,0cm,1m or 1m@20."),
)
budget = together(
    click.option(
        "--tx-power",
        "tx_power_dbm",
        type=Parsed("power", units.parse_power),
        help="Into the array or its feed, such as 10dBm or 10mW.",
    ),
    click.option(
        "--tx-gain", "tx_gain_db", type=GAIN, help="Of a feed horn, or of elements that the profile has at 0 dB."
    ),
    click.option("--rx-gain", "rx_gain_db", type=GAIN, help="Of the receiving antenna.  [default: 0dB]"),
    click.option("--noise-figure", "noise_figure_db", type=DECIBELS, help="The receiver's.  [default: 0dB]"),
)
which_beam = together(
    click.option("--index", type=INTEGER, help="A codebook's beam, counted from 0."),
    click.option("--name", help="A codebook's beam, by name."),
)


def the_profile(name: str) -> "Profile":
    from infocus_hw.devices.reading.loader import load_profile

    return load_profile(name)


def design_options(*, leave_out: Collection[str] = ()) -> Callable[[F], F]:
    """A flag for each of the options of a design. `design_keywords` turns their values into keywords."""
    flags: dict[str, list[str]] = {}
    for name, how in OPTIONS.items():
        if name not in leave_out:
            flags.setdefault(how.flag or "--" + name.replace("_", "-"), []).append(name)
    return together(*itertools.starmap(_design_flag, flags.items()))


def _design_flag(flag: str, names: list[str]) -> Callable[[F], F]:
    how = OPTIONS[names[0]]
    if how.typed is bool:
        return click.option(flag, names[0], is_flag=True, default=None, help=how.help)
    kind: Any = _quantity(how.typed) if isinstance(how.typed, units.Quantity) else how.typed
    if len(names) > 1:
        kind = Parsed(flag, functools.partial(_by_its_unit, names))
    elif not isinstance(kind, Parsed):
        kind = choice(*kind) if isinstance(kind, tuple) else Parsed(flag, kind)
    return click.option(flag, names[0], type=kind, metavar=how.metavar, multiple=how.repeats, help=how.help)


def _by_its_unit(names: list[str], text: str) -> dict[str, float]:
    kinds = {name: kind for name in names if isinstance(kind := OPTIONS[name].typed, units.Quantity)}
    for name, kind in kinds.items():
        if units.has_unit(text, kind):
            return {name: units.parse(text, kind)}
    wanted = " or ".join(f"{'an' if kind.name[0] in 'aeiou' else 'a'} {kind.name}" for kind in kinds.values())
    examples = " or ".join(kind.example for kind in kinds.values())
    raise InputError(f"{text[:100]!r} needs the unit of {wanted}; write one such as {examples}")


def design_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for name, value in given.items():
        if name in OPTIONS and value not in (None, ()):
            keywords |= value if isinstance(value, dict) else {name: value}
    return keywords


def require_one_direction(angle: object, elevation: object, *, has_azimuth: bool) -> None:
    """An azimuth goes with an angle or with an elevation, and means another thing with each."""
    if angle is not None and elevation is not None:
        raise InputError("--angle and --elevation are two ways to give a direction; with --elevation, use --azimuth")
    if has_azimuth and angle is None and elevation is None:
        raise InputError(
            "--azimuth alone does not steer: add --elevation 0 to go left and right, or else it needs an --angle off "
            "boresight to turn"
        )


def the_target(given: Mapping[str, Any]) -> Target:
    distance, angle, azimuth, elevation, point = (given[name] for name in TARGET)
    if point is not None and (distance, angle, azimuth, elevation) == (None,) * 4:
        return Target(*point)
    if point is not None or distance is None:
        raise InputError(
            "give either --distance (which may be far), with --angle or with --azimuth and --elevation if needed, "
            "or --target X,Y,Z"
        )
    require_one_direction(angle, elevation, has_azimuth=bool(azimuth))
    if elevation is not None:
        return Target.towards(distance, azimuth or 0.0, elevation)
    return Target.polar(distance, angle or 0.0, azimuth or 0.0)


def warn_if_a_line(profile: "Profile", targets: Iterable[Target]) -> None:
    """For directions that were given with an azimuth or an elevation."""
    if profile.spans.sum() == 1:
        axis = int(profile.spans.argmin())
        if any(abs(tuple(target)[axis]) > 1e-9 * target.distance for target in targets):
            way = ("left or right", "up or down")[axis]
            warn(f"{profile.name} is a line along {'yx'[axis]}, so it cannot steer {way}: each beam is a cone")


def budget_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in ("tx_power_dbm", "tx_gain_db", "rx_gain_db", "noise_figure_db")}


def the_key(index: int | None, name: str | None) -> int | str:
    if index is not None and name is None:
        return index
    if name is not None and index is None:
        return name
    raise InputError("say which beam of the codebook, with either --index N or --name NAME")


def the_beam(path: str, index: int | None, name: str | None) -> "Beam":
    """A beam file, or one beam of a codebook."""
    from infocus_hw.beams.beam import load_beam
    from infocus_hw.codebooks.codebook import load_codebook
    from infocus_hw.codebooks.file import is_codebook

    if is_codebook(path) or (index, name) != (None, None):
        return load_codebook(path)[the_key(index, name)]
    return load_beam(path)


feed: Callable[[Any], Any] = _design_flag("--feed", ["feed"])
