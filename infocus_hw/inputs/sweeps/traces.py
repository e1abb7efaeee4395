"""A trace, which is one quantity across frequency, and the ways that an S-parameter's name is written."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Ports = tuple[int, int]

_SPELLINGS = [
    re.compile(rf"(?<![a-z]){pattern}", re.I)
    for pattern in (
        # Solvers name their ports, as in S(2:1,1:1) and St(Port2_T1,Port1_T1). Rx1 and Tx1 are not one port.
        r"st? ?[(\[] ?(?P<name>[a-z_ ]{0,40})(\d{1,4})(?::\d+|_t\d+)? ?, ?(?P=name)(\d{1,4})(?::\d+|_t\d+)? ?[)\]]",
        r"s(\d{1,4}), ?(\d{1,4})(?!\d)",
        r"s[ _(]?([1-9])([1-9])(?!\d)",
        r"s(\d{1,4})_(\d{1,4})(?!\d)",
        r"s(\d\d)(\d\d)(?!\d)",
    )
]


@dataclass(frozen=True, eq=False)
class Trace:
    """`g` is linear, and real if the file has no phase. `ports` are those of its S-parameter, if that is known."""

    frequencies: NDArray[np.float64]
    g: NDArray[np.complex128] | NDArray[np.float64]
    name: str
    ports: Ports | None

    @property
    def parameter(self) -> str | None:
        return self.ports and parameter_name(self.ports)

    @property
    def reflection(self) -> bool:
        return is_reflection(self.ports)


def is_reflection(ports: Ports | None) -> bool:
    return ports is not None and ports[0] == ports[1]


def parameter_name(ports: Ports) -> str:
    return f"S{ports[0]},{ports[1]}" if max(ports) > 9 else f"S{ports[0]}{ports[1]}"


def split_parameter(text: str) -> tuple[Ports | None, str]:
    """The S-parameter that is named in a text, and the rest of the text."""
    for spelling in _SPELLINGS:
        if found := spelling.search(text):
            row, column = map(int, found.groups()[-2:])
            if row and column:
                return (row, column), f"{text[: found.start()]} {text[found.end() :]}".strip()
    return None, text.strip()
