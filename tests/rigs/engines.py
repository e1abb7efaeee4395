"""The generated C engine by itself, on the host under sanitizers or on a Cortex-M in QEMU; and cases to give it."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import infocus_hw as ih
from infocus_hw.beams.compact import engine_for
from infocus_hw.beams.setup import Setup
from infocus_hw.devices.engine.descriptor import Descriptor
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.rules import validate
from infocus_hw.generate.firmware.engine import SOURCES, EngineInC
from infocus_hw.generate.rendering import render
from rigs.random_profiles import random_profile
from support import FEED, need, profile, run

MAIN = Path(__file__).parent / "engine/main.c"
STRICT = ["-O2", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
_QEMU = "qemu-system-arm -M lm3s6965evb -display none -monitor none -nic none -serial stdio -no-reboot -icount shift=0"


class Expanded(NamedTuple):
    taken: bool
    crc: int
    instructions: float
    descriptor: bytes


def changed(name, **sections):
    return Profile(validate(json.loads(profile(name).as_json) | sections, name))


def errors_for(board, seed=0):
    """Every kind, with some elements dead."""
    r, count = np.random.default_rng(seed), board.elements
    dead = np.arange(count) % 11 == 5
    return ih.Calibration(r.uniform(-3, 3, count), dead, r.normal(0, 0.5, count), r.normal(0, 1 / board.carrier, count))


def calibrated(board):
    return board, {"calibration": errors_for(board)}


def _shaped(tiling, **geometry):
    return changed("kiosk-60ghz", geometry=geometry, tiling=tiling), {}


_PANELS = [[x * 0.0025 + x // 6 * 0.011, y * 0.0025, 0.01] for x in range(12) for y in range(5)]
# By name, a board and the options of its beams.
ENGINES = {
    "paper": lambda: (profile("paper-300ghz"), {}),
    "kiosk": lambda: (profile("kiosk-60ghz"), {}),
    "calibrated": lambda: calibrated(profile("kiosk-60ghz")),
    "iq": lambda: calibrated(profile("stingray-rx")),
    "surface": lambda: (profile("opensource-ris"), {"feed": FEED}),
    "disc": lambda: _shaped({"block": [5, 7]}, shape="disc", radius=0.04, pitch=[0.0021, 0.0047], start="top-right"),
    "runs": lambda: _shaped({"channels": 50}, shape="disc", radius=0.03, pitch=0.0025, order="columns"),
    "panels": lambda: _shaped({"channels": 10}, shape="points", points=_PANELS),
} | {f"random-{seed}": lambda seed=seed: (random_profile(seed), {}) for seed in range(6)}


@functools.cache
def engine_of(name):
    return engine_for(Setup.of(*ENGINES[name]()))


def random_targets(seed, count, nearest=0.04):
    """Out to 100 m and 70°. Every other one is within 2 m, where a beam depends most on the distance."""
    r = np.random.default_rng(seed)
    distances = np.exp(r.uniform(np.log(nearest), np.log(np.resize([100, 2], count))))
    return [ih.Target.polar(distance, r.uniform(0, 70), r.uniform(0, 360)) for distance in distances]


def random_descriptors(engine, seed, count):
    """Every field is random, so that paths wrap and pieces run past the table. Some are at the edge of the reach."""
    r = np.random.default_rng(seed)
    edge, side = engine.reach, int(engine.reach / 2**0.5) - 1
    places = [(0, 0, edge), (1 - edge, 0, 1), (side, -side, 1), (0, 0, 1)]
    places += map(engine.place, random_targets(seed, count))
    fields = [(0, 1 << 24), (1, 40), (0, 256), (0, 4)]
    return [
        Descriptor(
            *at, *(int(r.integers(*each)) for each in fields), tuple(r.integers(-128, 128, r.integers(65)).tolist())
        )
        for at in places
    ]


def _case(case):
    if isinstance(case, bytes):
        return f"{{{{0}}, {len(case)}, {{{', '.join(map(str, case))}}}}}"
    return f"{{{{{', '.join(f'{each}LL' for each in case)}}}, 0, {{0}}}}"


def expanded_in_c(engine, cases, folder, cpu=None, band=None):
    """A case is a descriptor's bytes, or a target in micrometres for `engine_aim`. `cpu` is such as cortex-m3."""
    board = engine.profile
    variables = EngineInC(engine, band or board.band).variables()
    for name in SOURCES:
        (folder / name).write_text("".join(render(f"firmware/core/{name}.j2", variables)))
    (folder / "hal.h").write_text("".join(render("firmware/core/hal.h.j2", {"engine": None, "select_waits": {}})))
    sizes = {"TILES": board.tiles, "TILE_BYTES": board.registers.tile_bytes, "IMAGE_BYTES": board.image_bytes}
    (folder / "config.h").write_text("".join(f"#define {name} {size}U\n" for name, size in sizes.items()))
    (folder / "cases.h").write_text(f"static const struct request cases[] = {{{', '.join(map(_case, cases))}}};\n")
    sources = [*STRICT, "-I.", "-o", "engine", "engine.c", MAIN]
    if cpu:
        need("arm-none-eabi-gcc", "gcc-arm-none-eabi")
        need("qemu-system-arm", "qemu-system-arm")
        for name in ("startup.c", "link.ld"):
            (folder / name).write_text("".join(render(f"firmware/cortex-m/{name}.j2", {})))
        bare = f"-mcpu={cpu} -mthumb -ffreestanding -fno-tree-loop-distribute-patterns -nostdlib -T link.ld"
        run("arm-none-eabi-gcc", *bare.split(), *sources, "startup.c", "-lgcc", cwd=folder)
        printed = run(*_QEMU.split(), "-kernel", "engine", cwd=folder, input="")
    else:
        need("gcc", "gcc")
        run("gcc", "-no-pie", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", *sources, cwd=folder)
        printed = run(folder / "engine")
    yardstick, *lines = printed.split()
    rows, per_tick = [line.split(",") for line in lines], 2e6 / (int(yardstick, 16) or 1)
    assert len(rows) == len(cases)
    return [Expanded(ok == "1", int(crc, 16), int(t, 16) * per_tick, bytes.fromhex(data)) for ok, crc, t, data in rows]
