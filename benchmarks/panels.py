"""Four bridges as one aperture, against one alone. Each is in a process of its own, which paces its line."""

import contextlib
import time
from pathlib import Path

from link import LINE
from measuring import PAPER, Figure, emulating

import infocus_hw as ih

PLACES = [(x, y) for y in (0.11, -0.11) for x in (-0.11, 0.11)]


def load_time(ports, profile, angle):
    """From before the ports are opened. Nearly every tile differs from what the bridge held."""
    beam = ih.design(profile, ih.Target.polar(0.3, angle))
    start = time.perf_counter()
    with ih.connect(ports, profile) as array:
        sent = array.load(beam).tiles_sent
    assert sent > 0.97 * profile.tiles
    return time.perf_counter() - start


def figures():
    Path("four.toml").write_text("".join(f'[[panels]]\nprofile = "paper-300ghz"\nat = [{x}, {y}]\n' for x, y in PLACES))
    four = ih.load_profile("four.toml")
    with contextlib.ExitStack() as stack:
        ports = [stack.enter_context(emulating(f"--profile paper-300ghz {LINE}")) for _ in PLACES]
        times = [(load_time(ports[0], PAPER, -angle), load_time(ports, four, angle)) for angle in (20, 30, 40, 50, 60)]
    one, all_four = map(min, zip(*times, strict=True))
    ratio = all_four / one
    measured = f"{ratio:.2f} × one alone ({all_four:.2f} s)"
    yield Figure("a full load of four `paper-300ghz` panels", measured, "≤ 1.5", ratio <= 1.5)
