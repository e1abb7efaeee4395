"""The command that keeps a board open, for a page in the browser and for MATLAB and LabVIEW."""

import contextlib
import gc
from typing import Any

import click

from infocus_hw.beams.options import DesignOptions
from infocus_hw.cli import benches, boards, emulate, options, output
from infocus_hw.errors import InputError

_USUAL_THRESHOLD = 700


@output.command
@options.profile
@benches.hardware
@click.option("--http-port", type=options.INTEGER, default="0", help="On 127.0.0.1.  [default: any that is free]")
@click.option("--codebook", metavar="BOOK", help="Beams to switch among.")
@options.design_options(leave_out=DesignOptions.declared())
@emulate.impairments
def serve(profile_name: str, **given: Any) -> None:
    """Keep a board open, and steer it from a page in the browser or over HTTP, until stopped.

    No beam is loaded until one is asked for. Only this computer can connect, and only with the token that is printed.
    --calibration holds for every beam; --feed and the band do unless a request gives its own.
    """
    from infocus_emulator.impairments import Impairments
    from infocus_hw.bench.instruments.opening import open_instrument
    from infocus_hw.server import serving

    serving.require_extra()
    if given["visa"] is not None and boards.is_emulated(given["port"]):
        raise InputError("an analyser cannot measure the emulator, which measures itself; leave --visa out")
    keywords = options.design_keywords(given) | {
        name: given[name] for name in ("http_port", "codebook", "baud", "timeout")
    }
    keywords |= {"impairments": emulate.collect(Impairments, given), "trace": output.note if given["trace"] else None}
    with (
        open_instrument(*map(given.get, ("visa", "instrument", "channel", "sweep_timeout", "dialect"))) as instrument,
        serving.serve(profile_name, given["port"], instrument, **keywords) as server,
        contextlib.suppress(KeyboardInterrupt),
    ):
        output.report(
            {"url": server.url, "token": server.token, "page": server.page},
            f"Open {server.page}",
            f"Programs send to {server.url}/api/, with the header Authorization: Bearer {server.token}",
            benches.where(given) and "This is the emulator, not a board.",
            "Ctrl-C closes the board.",
        )
        gc.set_threshold(_USUAL_THRESHOLD)  # a short command collects garbage seldom, but this one runs for days
        server.wait()
