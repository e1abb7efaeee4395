"""`serve` in another process, with its emulator: a request against the `design` command, and its memory."""

import contextlib
import http.client
import itertools
import json
import statistics
import subprocess
import time

from measuring import COMMAND, Figure, command

REQUESTS, WARM_UP = 10_000, 1000


@contextlib.contextmanager
def serving(profile):
    line = [*COMMAND, "serve", "--json", "--profile", profile, "--port", "emu://"]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as server:
        try:
            ready = json.loads(server.stdout.readline())
            connection = http.client.HTTPConnection(ready["url"].removeprefix("http://"))

            def ask(route, body=None, status=200):
                headers = {"Authorization": f"Bearer {ready['token']}"}
                connection.request("POST" if body else "GET", f"/api/{route}", body and json.dumps(body), headers)
                reply = connection.getresponse()
                text = reply.read()
                assert reply.status == status, text

            yield ask, server.pid
        finally:
            server.terminate()
            server.communicate()


def target(step):
    """No two are alike, so that nothing can be remembered."""
    return [0.1 * (step * 0.618034 % 1) - 0.05, 0.0, 0.3]


def request_seconds(ask, **options):
    times = []
    for step in range(51):
        start = time.perf_counter()
        ask("design", {"target": target(step), **options})
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def megabytes(pid):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1e3


def mixed(step):
    """Beams, edits, readings, questions, jobs, refusals, and warnings that each read differently."""
    return [
        ("design", {"target": target(step)}),
        ("state",),
        ("measure", {"points": 3}),
        ("design", {"target": f"1,{step}um,3", "bandwidth": 4e9 + step, "summary": False}),
        ("element", {"element": 1 + step % 1600, "phase_deg": step}),
        ("design", {"target": [step, 0, -1]}, 400),
        ("design", {"target": target(step), "load": False, "wait": 0}, 202),
        ("load", {"wait": 10}),
        ("beam.npz",),
        ("script",),
    ][step % 10]


def figures():
    designing = min(command("design --profile kiosk-60ghz --target 3cm,0,30cm -o b.npz")[0] for _ in range(5))
    with serving("kiosk-60ghz") as (ask, pid):
        for what, options in (("", {}), (", with no summary", {"summary": False})):
            share = (taken := request_seconds(ask, **options)) / designing
            measured = f"1/{1 / share:.0f} of the `design` command ({taken * 1e3:.1f} ms)"
            yield Figure(f"`serve`: from a request to a live beam on the kiosk{what}", measured, "≤ 1/10", share <= 0.1)
        steps, sizes = itertools.count(), []
        for count in (WARM_UP, REQUESTS):
            for step in itertools.islice(steps, count):
                ask(*mixed(step))
            sizes.append(megabytes(pid))
        grown = sizes[1] - sizes[0]
        measured = f"{grown:+.1f} MB, from {sizes[0]:.0f}"
        yield Figure(f"`serve`: memory after {REQUESTS:,} more requests", measured, "≤ +3 MB", grown <= 3)
    with serving("paper-300ghz") as (ask, _):
        taken = request_seconds(ask, summary=False)
        yield Figure("`serve`: the same on the paper's array, with no summary", f"{taken * 1e3:.0f} ms")
