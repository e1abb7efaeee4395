"""The commands and the Python that make a beam and load it, with no server."""

import os
import shlex
import subprocess
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from infocus_hw.beams.file import as_json
from infocus_hw.beams.options import OPTIONS, ModelOptions
from infocus_hw.inputs import units
from infocus_hw.server.board import KnownBeam

BEAM_FILE = "beam.npz"
_MOST_LISTED = 256


@dataclass(frozen=True)
class ScriptWriter:
    """It holds what the server was started with, as that would be typed. None is for an object that has no name.

    `link` has the keywords of `connect`.
    """

    profile: str | None
    ports: Sequence[str]
    link: Mapping[str, Any]
    calibration: Sequence[str] | None
    codebook: str | None

    def script(self, known: KnownBeam, *, our_calibration: bool) -> dict[str, Any]:
        """Where the numbers are too many to list, both load the beam's file, which must be saved first."""
        beam, load = known.beam, [BEAM_FILE]
        named = our_calibration and self.profile is not None and self.calibration is not None
        options = known.options | ({"calibration": list(self.calibration)} if self.calibration else {})
        commands, made = [], f"ih.load_beam({BEAM_FILE!r})"
        if known.index is not None and self.codebook:
            load, made = (
                [self.codebook, f"--index={known.index}"],
                f"ih.load_codebook({self.codebook!r})[{known.index}]",
            )
        elif named and beam.origin.designed:
            place = f"--target={_typed(as_json(beam.aim))}"
            commands = [["design", f"--profile={self.profile}", place, *_flags(options), "-o", BEAM_FILE]]
            made = self._call("design", as_json(beam.aim), options)
        elif named and beam.profile.elements <= _MOST_LISTED:
            arrays = {"gain_codes": beam.gain_codes, "active": None if beam.active.all() else beam.active.astype(int)}
            keywords = {name: np.asarray(array).tolist() for name, array in arrays.items() if array is not None}
            keywords |= {"target": as_json(beam.aim)} if beam.aim else {}
            keywords |= {name: options[name] for name in ModelOptions.declared() if name in options}
            made = self._call("from_codes", beam.codes.tolist(), keywords)
        needs_file = not commands and load == [BEAM_FILE]
        link = [f"--port={port}" for port in self.ports] + [f"--{name}={value}" for name, value in self.link.items()]
        command = "\n".join(_command_line(["infocus-hw", *each]) for each in [*commands, ["load", *load, *link]])
        return {"command": command, "python": self._program(made), "needs_file": needs_file}

    def _call(self, function: str, first: Any, keywords: Mapping[str, Any]) -> str:
        arguments = [f"ih.load_profile({self.profile!r})", _literal(first)]
        arguments += [f"{name}={_literal(value)}" for name, value in keywords.items()]
        one_line = f"ih.{function}({', '.join(arguments)})"
        broken = "".join(f"    {each},\n" for each in arguments)
        return one_line if len(one_line) <= 90 else f"ih.{function}(\n{broken})"

    def _program(self, made: str) -> str:
        port = self.ports[0] if len(self.ports) == 1 else list(self.ports)
        link = "".join(f", {name}={value!r}" for name, value in self.link.items())
        return (
            f"import infocus_hw as ih\n\nbeam = {made}\n"
            f"with ih.connect({port!r}, beam.profile{link}) as array:\n    array.load(beam)\n"
        )


def _literal(value: Any) -> str:
    whole_numbers = isinstance(value, list) and all(isinstance(each, int) for each in value)
    return "\n        ".join(textwrap.wrap(repr(value), 90)) if whole_numbers else repr(value)


def _command_line(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        how = OPTIONS[name]
        flag = how.flag or "--" + name.replace("_", "-")
        if how.typed is bool:
            yield flag
        elif isinstance(how.typed, units.Quantity):
            unit = next(unit for unit, size in how.typed.units.items() if size == 1)
            yield f"{flag}={value!r}{unit.replace('hz', 'Hz')}"
        else:
            yield from (f"{flag}={_typed(each)}" for each in (value if how.repeats else [value]))


def _typed(value: Any) -> str:
    """A point is X,Y,Z, and spans are A:B,C:D."""
    if not isinstance(value, list):
        return str(value)
    return ",".join(":".join(map(repr, each)) if isinstance(each, list) else repr(each) for each in value)
