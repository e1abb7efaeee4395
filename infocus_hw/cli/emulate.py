"""The command that serves an emulator, and the options that make any emulator's array or line imperfect."""

import contextlib
import dataclasses
import functools
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import click

import infocus_hw as ih
from infocus_hw.cli import options, output
from infocus_hw.errors import InputError, warn
from infocus_hw.inputs.safe_files import picture_kind, require_writable
from infocus_hw.inputs.units import ANGLE, DECIBELS, TIME, parse, parse_integer, parse_place
from infocus_hw.physics.geometry import Xyz, as_target

if TYPE_CHECKING:
    from infocus_hw.bench.check.state import ArrayState
    from infocus_hw.devices.profile import Profile

_option = functools.partial(click.option, cls=output.EmulatorOption)
_PICOSECONDS = options.Parsed("time", lambda text: parse(text, TIME) * 1e12)
_ANGLES = options.Parsed("angles", lambda text: [parse(each, ANGLE) for each in text.split(",")])


def _numbers(form: str) -> options.Parsed:
    """Whole numbers joined by colons as in `form`, and several such joined by commas."""

    def groups_in(text: str) -> list[Any]:
        groups = [tuple(map(parse_integer, group.split(":"))) for group in text.split(",")]
        if any(len(group) != form.count(":") + 1 for group in groups):
            raise InputError(f"{text!r} is not of the form {form.upper()}; join several with commas")
        return [group if ":" in form else group[0] for group in groups]

    return options.Parsed(form, groups_in)


def _listed(flag: str, name: str, form: str, text: str) -> Any:
    def join(_: click.Context, __: click.Parameter, given: list[list[Any]]) -> list[Any]:
        return [item for items in given for item in items]

    return _option(flag, name, type=_numbers(form), multiple=True, callback=join, help=text)


def _echo(text: str) -> tuple[Xyz, float]:
    place, colon, loss = text.rpartition(":")
    if not colon:
        raise InputError(f"{text[:100]!r} is not a reflector; write its place and its loss, as in 1m,0,2m:6dB")
    return parse_place(place), parse(loss, DECIBELS)


impairments = options.together(
    _option("--seed", type=options.INTEGER, help="For every random fault.  [default: 0]"),
    _option("--phase-rms", "phase_rms_deg", type=options.ANGLE, help="Each element's own phase error."),
    _option("--gain-rms", "gain_rms_db", type=options.DECIBELS, help="Each element's own gain error."),
    _option("--delay-rms", "delay_rms_ps", type=_PICOSECONDS, help="Each element's own delay error, as 100ps."),
    _listed("--dead-elements", "dead_elements", "element", "These radiate nothing; as 3,17."),
    _listed("--dead-tiles", "dead_tiles", "tile", "These radiate nothing."),
    _listed("--corrupt-tiles", "corrupt_tiles", "tile", "These store every register bit flipped."),
    _listed("--stuck-bits", "stuck_bits", "element:bit:level", "A bit of a code, from 0, stuck at 0 or 1."),
    _listed(
        "--swapped-channels", "swapped_channels", "tile:channel:channel", "Two channels wired to each other's element."
    ),
    _listed("--swapped-tiles", "swapped_tiles", "tile:tile", "Two tiles in each other's place."),
    _listed("--turned-panels", "turned_panels", "panel", "These are upside down from what the profile says."),
    _listed("--swapped-panels", "swapped_panels", "panel:panel", "Two panels on each other's ports."),
    _option("--panel-phases", "panel_phases_deg", type=_ANGLES, help="Each panel's own lead, as 0,40,-70,120."),
    _option("--reversed-sign", is_flag=True, help="Codes that should lead lag, and the reverse."),
    _listed("--missed-latches", "missed_latches", "latch", "These latches, counted from 1, do nothing."),
    _option("--snr", "snr_db", type=options.DECIBELS, help="Signal to noise in a reading of the focused beam."),
    _option("--receiver", type=options.POINT, help="Where it is measured, which the host is not told."),
    _option("--moves-to", type=options.POINT, help="The receiver goes to and fro between its place and this one."),
    _option("--moves-by", type=options.LENGTH, help="How far it goes with each reading."),
    _option("--moves-after", type=options.INTEGER, help="Readings before it starts.  [default: 0]"),
    _option(
        "--echo",
        "echoes",
        type=options.Parsed("point:loss", _echo),
        multiple=True,
        help="A reflector and its loss, as 1m,0,2m:6dB. Repeat it for more.",
    ),
    _option("--blocked", "blocked_db", type=options.DECIBELS, help="A loss in the line of sight."),
    _option("--leak", "leak_db", type=options.DECIBELS, help="A leak past the array, this far below the focused beam."),
)
line = options.together(
    _option("--baud", type=options.INTEGER, help="Pace the line.  [default: as fast as it goes]"),
    _option("--latency", type=options.TIME, help="Added to each round trip."),
    _option("--flip", type=float, metavar="CHANCE", help="That a byte has a bit flipped, each way."),
    _option("--drop", type=float, metavar="CHANCE", help="That a byte is lost."),
    _option("--repeat", type=float, metavar="CHANCE", help="That a byte comes twice."),
    _option("--buffer", type=options.INTEGER, help="Overrun a receive buffer of this many bytes."),
    _option("--boot", type=options.TIME, help="Deafness after each start."),
    _option("--boot-text", help="Printed after each start."),
    _option("--restart-at", type=options.INTEGER, help="Restart after hearing this many bytes."),
    _option("--stall-at", type=options.INTEGER, help="Stop reading after this many bytes."),
    _option("--stall", type=options.TIME, help="How long for.  [default: for ever]"),
    _option("--hang-up-at", type=options.INTEGER, help="Hang up after this many bytes."),
)


def collect(kind: Any, given: dict[str, Any]) -> Any:
    """A dataclass made from the options that were given, and that it has fields for."""
    return kind(**{f.name: given[f.name] for f in dataclasses.fields(kind) if given.get(f.name) not in (None, [], ())})


@contextlib.contextmanager
def _viewer(
    profile: "Profile", path: str | None, probe: Xyz | None, feed: Xyz | None
) -> Iterator[Callable[["ArrayState"], None]]:
    """Draws in the background, so that the host is not kept waiting, and skips beams that are no longer live."""
    if path is None:
        yield lambda _: None
        return
    from infocus_emulator.emulator import save_view

    points = [None if point is None else as_target(point) for point in (probe, feed)]
    picture_kind(path)
    profile.require_feed(points[1])
    waiting: Future[None] = Future()

    def draw(state: "ArrayState") -> None:
        try:
            save_view(profile, state, path, *points)
        except InputError as error:
            warn(str(error))

    def show(state: "ArrayState") -> None:
        nonlocal waiting
        waiting.cancel()
        waiting = painter.submit(draw, state)

    with ThreadPoolExecutor(1) as painter:
        yield show


@output.command
@options.profile
@click.option(
    "--tcp", metavar="HOST:PORT", help="Serve on TCP, not a pty. No host means loopback; port 0, any. Panels count up."
)
@click.option("--iio", is_flag=True, help="Be a Linux board's iiod, for ip: ports, on loopback. --tcp picks the port.")
@click.option("--analyser", is_flag=True, help="Also be a network analyser at --receiver, for --visa, on loopback.")
@click.option("--state", "state_path", type=options.OUTPUT, help="Save the live codes and phases at each latch (.npz).")
@click.option("--view", type=options.OUTPUT, help="Draw the live beam after each latch (.png).")
@click.option("--probe", type=options.POINT, help="Where --view looks.  [default: the receiver, or the focus]")
@options.feed
@click.option("--codebook", metavar="BOOK", help="Beams in the bridge's flash, for `switch`.")
@click.option("--calibration", metavar="FILE", help="What the bridge's engine computes compact beams for, with --feed.")
@click.option("--window", type=options.INTEGER, default=8192, show_default=True, help="The receive window announced.")
@impairments
@line
def emulate(profile_name: str, state_path: str | None, view: str | None, codebook: str | None, **given: Any) -> None:
    """Serve an emulated array on a pty, on TCP or as iiod, until stopped. The signal SIGUSR1 pulses its trigger pin."""
    from infocus_emulator import Emulator, Impairments, LinkFaults

    context = click.get_current_context()

    def on_latch(state: "ArrayState") -> None:
        if state_path is not None:
            state.save(state_path)
        show(state)
        latch, active = emulator.latches, int((state.amplitudes > 0).sum())
        with context.scope(cleanup=False):  # panels are served by other threads
            output.report({"latch": latch, "active_elements": active}, f"latch {latch}: {active:,} elements active")

    if given["iio"] and codebook is not None:
        raise InputError("--codebook fills a bridge's flash, and with --iio there is no bridge; use `store` instead")
    profile, book = options.the_profile(profile_name), None if codebook is None else ih.load_codebook(codebook)
    for path in filter(None, (state_path, view)):
        require_writable(path)
        if os.path.isfile(path):
            warn(f"{path} is from an earlier run, and stays so until the first latch")
    emulator = Emulator(
        profile,
        impairments=collect(Impairments, given),
        faults=collect(LinkFaults, given),
        codebook=book,
        engine={"calibration": given["calibration"], "feed": given["feed"]} if given["calibration"] else None,
        window=given["window"],
        on_latch=on_latch,
    )
    with (
        contextlib.suppress(KeyboardInterrupt),
        _viewer(profile, view, given["probe"] or given["receiver"], given["feed"]) as show,
        emulator.serve_analyser(feed=given["feed"]) if given["analyser"] else contextlib.nullcontext() as analyser,
    ):
        has_trigger = hasattr(signal, "SIGUSR1") and not any(board.spec.link.text for board in profile.boards)
        if has_trigger and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGUSR1, lambda *_: emulator.trigger())
        server = emulator.serve(given["tcp"], iio=given["iio"])
        where = f"port {server.port}" if isinstance(server.port, str) else f"--port {' --port '.join(server.port)}"
        output.report(
            {"port": server.port, "profile": profile.name} | ({"visa": analyser.port} if analyser else {}),
            f"Emulating {profile.name} on {where}",
            f"Measure it with --visa {analyser.port}" if analyser else None,
        )
        server.run()
