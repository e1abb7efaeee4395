"""Run every benchmark, or those named, and print the figures of docs/benchmarks.md beside their limits."""

import argparse
import contextlib
import importlib
import os
import platform
import tempfile

import measuring

PARTS = (
    "beams",
    "patterns",
    "regions",
    "codebooks",
    "link",
    "panels",
    "server",
    "page",
    "faults",
    "loop",
    "embedded",
    "compact",
    "quality",
    "bound",
    "outside",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or PARTS
    if set(parts) - set(PARTS):
        parser.error(f"choose from {', '.join(PARTS)}")
    machine = f"{os.cpu_count()} cores, {platform.machine()} {platform.system()}, Python {platform.python_version()}"
    print(
        f"{machine}. One direct sum took {measuring.direct_sum():.2f} s.\n\n| What | Measured | Limit |\n|---|---|---|"
    )
    for module in map(importlib.import_module, parts):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            for figure in module.figures():
                print(
                    f"| {figure.what} | {figure.measured} | {figure.target}{'' if figure.met else ': **missed**'} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
