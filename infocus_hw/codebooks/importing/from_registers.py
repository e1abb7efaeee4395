"""Beams from register images: a board's hex patterns, and our `registers` and `spi` exports."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from infocus_hw.codebooks.importing.given import Given, GivenBeams, ImportSource
from infocus_hw.devices.bus.frames import Frame, parse_actions
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.text_protocol import BoardCommands
from infocus_hw.errors import InputError, brief
from infocus_hw.inputs.tables import Column, parse_table, require
from infocus_hw.physics.types import Integers

_REGISTERS = dict.fromkeys(("tile", "select", "address", "register", "value"), Column())
_HEX = re.compile(r"[!#]?(?:0x)?([0-9a-f]+)", re.I)


def holds_registers(text: str) -> bool:
    """Whether the text can be nothing else."""
    return _is_spi(text) or _is_listed(text) or bool(re.search(r"^\s*[!#]?0x[0-9a-f]+\s*$", text[:1000], re.I | re.M))


def _is_spi(text: str) -> bool:
    return bool(re.search("^# SELECT BITS HEX", text[:2000], re.M))


def _is_listed(text: str) -> bool:
    return bool(re.search(r"\bregister\W+value\b", text[:1000], re.I))


def from_registers(source: ImportSource, text: str) -> GivenBeams:
    source.setup.profile.require_registers(f"importing {source.path} as registers", "give codes, phases or weights")
    if _is_spi(text):
        return GivenBeams([_given(source, _from_frames(source, text), "")], None, "SPI frames")
    if _is_listed(text):
        return GivenBeams([_given(source, _from_list(source, text), "")], None, "a list of registers")
    beams = [_given(source, image, f", line {line}") for line, image in _from_patterns(source, text)]
    if not beams:
        raise InputError(f"{source.path} has no patterns; give each beam's hex digits on a line of its own")
    return GivenBeams(beams, [""] * len(beams) if len(beams) > 1 else None, "register patterns")


def _given(source: ImportSource, image: bytes, where: str) -> Given:
    profile = source.setup.profile
    rows = np.frombuffer(image, np.uint8).reshape(profile.tiles, -1)
    codes, active = profile.registers.unpack(profile.wiring, rows)
    if (unknown := np.flatnonzero(codes < 0)).size:
        raise InputError(
            f"{source.path}{where}: the registers of element {brief(unknown + 1)} hold none of the states of "
            f"{profile.name}; check that they are for this board"
        )
    return Given(codes=codes, gain_codes=profile.registers.gain_codes(profile.wiring, rows), active=active)


def _from_patterns(source: ImportSource, text: str) -> Iterator[tuple[int, bytes]]:
    """Each beam's last line, and its image. A line is the board's own command or reply, or a whole image in hex."""
    profile, spec = source.setup.profile, source.setup.profile.spec.link.text
    commands = spec and BoardCommands(spec, profile.registers, profile.wiring.addresses)
    templates = [each for each in (commands.load, commands.holds) if each] if commands else []
    shares: dict[int, bytes] = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        fillings = (each.filling(re.fullmatch(each.pattern, line.encode(), re.I)) for each in templates)
        if commands and (filling := next(filter(None, fillings), None)):
            if (filling.address or 0) in shares:
                break
            shares[filling.address or 0] = filling.image
            if len(shares) == len(commands.shares):
                yield number, b"".join(shares.pop(address) for address in commands.shares)
        elif line and not re.match("#(?!0x)|%|//", line, re.I):
            found = _HEX.fullmatch(re.sub(r"[\s_\"']", "", re.split(r"\s(?:#|%|//)", line)[0]).rstrip(",;"))
            if not found or len(found[1]) != 2 * profile.image_bytes:
                has = f"it has {len(found[1]):,} hex digits" if found else f"{line[:40]!r} is not hex"
                raise InputError(
                    f"{source.path}, line {number}: {has}, and a beam of {profile.name} takes "
                    f"{2 * profile.image_bytes:,} digits; give each beam a line of its own"
                )
            yield number, bytes.fromhex(found[1])
    if shares:
        raise InputError(
            f"{source.path}, line {number}: a beam lacks some tiles; give a command for every tile of each"
        )


def _from_list(source: ImportSource, text: str) -> bytes:
    profile, table = source.setup.profile, parse_table(text, source.path, _REGISTERS)
    require(table, "tile", "register", "value")
    registers, values = profile.registers, table.integers("value")
    places = list(zip(table.integers("tile"), table.integers("register"), strict=True))
    rows = table.rows_by(places, lambda place: f"register {place[1]:#x} of tile {place[0]}")
    wanted = [(tile + 1, address) for tile in range(profile.tiles) for address in registers.addresses]
    wiring = {"select": profile.wiring.selects, "address": profile.wiring.addresses}
    if (
        rows.keys() != set(wanted)
        or any(value >> registers.bits for value in values)
        or any(
            table.integers(name) != [ours[tile - 1] for tile, _ in places]
            for name, ours in wiring.items()
            if name in table
        )
    ):
        raise InputError(f"{source.path} does not list just the registers of {profile.name}; check the --profile")
    return b"".join(values[rows[place]].to_bytes(registers.bytes_each) for place in wanted)


def _from_frames(source: ImportSource, text: str) -> bytes:
    profile, section = source.setup.profile, re.search(r"^# beam *\n(.*?)(?=^# latch|\Z)", text, re.M | re.S)
    try:
        frames = [action for action in parse_actions(section[1] if section else "") if isinstance(action, Frame)]
    except InputError as error:
        raise InputError(f"{source.path}, after '# beam': {error}") from None
    sources, bits = _bit_sources(profile), _bits(frames)
    image = np.zeros(8 * profile.image_bytes + 1, np.uint8)
    if len(bits) == len(sources):
        image[sources] = bits
    if list(profile.bus.beam(packed := np.packbits(image[1:]).tobytes())) != frames:
        raise InputError(f"the frames in {source.path} are not those of a beam of {profile.name}; check the --profile")
    return packed


def _bits(frames: Iterable[Frame]) -> Integers:
    return np.frombuffer("".join(f"{frame.value:0{frame.bits}b}" for frame in frames).encode(), np.uint8) & 1


def _bit_sources(profile: Profile) -> Integers:
    """For each bit on the wire, the image's bit that it carries, counted from 1; or 0.

    The bus only moves bits about. So images that spell out each bit's number, a digit at a time, show where they go.
    """
    registers = profile.registers
    numbers = np.arange(1, 8 * profile.image_bytes + 1)
    numbers.reshape(-1, 8 * registers.bytes_each)[:, : -registers.bits] = 0
    constant = _bits(profile.bus.beam(bytes(profile.image_bytes)))
    sources = np.zeros(len(constant), np.intp)
    for digit in range(len(numbers).bit_length()):
        sent = _bits(profile.bus.beam(np.packbits(numbers >> digit & 1).tobytes()))
        sources |= (sent ^ constant).astype(np.intp) << digit
    return sources
