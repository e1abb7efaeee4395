"""A server of our own over an emulator, and a client for it. Both stay on loopback."""

import contextlib
import http.client
import json
import threading
import time
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from infocus_emulator import Emulator
from infocus_hw.server.serving import serve
from support import profile, quietly


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Client:
    def __init__(self, url, token):
        self.url, self.token, self.port = url, token, urlsplit(url).port

    def send(self, method, path, body=None, **headers):
        """A header that is None is left out."""
        headers = {"Authorization": f"Bearer {self.token}"} | {key.replace("_", "-"): headers[key] for key in headers}
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            data = json.dumps(body) if isinstance(body, dict | list) else body
            connection.request(method, path, data, {key: each for key, each in headers.items() if each is not None})
            reply = connection.getresponse()
            return Answer(reply.status, reply.headers, reply.read())

    def get(self, route, status=200):
        return self._expect(status, self.send("GET", f"/api/{route}"))

    def post(self, route, status=200, /, **body):
        return self._expect(status, self.send("POST", f"/api/{route}", body))

    def _expect(self, status, answer):
        assert answer.status == status, answer.body
        return answer.json

    def until(self, condition):
        """The first state that meets it."""
        state, deadline = self.get("state"), time.monotonic() + 30
        while not condition(state):
            assert time.monotonic() < deadline, state
            state = self.get(f"state?after={state['revision']}")
        return state

    def result(self, job):
        return self.get(f"jobs/{job['id']}?wait=60")


@contextlib.contextmanager
def serving(board, port, *instrument, **keywords):
    with quietly():
        server = serve(board, port, *instrument, **keywords)
    with server:
        yield Client(server.url, server.token)


@contextlib.contextmanager
def emulated(name="cn0566", *instrument, emulator=None, **keywords):
    emulator = emulator or Emulator(profile(name))
    with serving(emulator.profile, emulator.url, *instrument, **keywords) as client:
        yield client, emulator


def radiates(emulator, beam):
    state = emulator.state()
    same_codes = np.array_equal(state.codes[beam.active], beam.codes[beam.active])
    return same_codes and np.allclose(state.amplitudes, beam.amplitudes)


class Gate:
    """An instrument that passes so many readings on to an emulator, and then keeps the next waiting until `open`."""

    def __init__(self, emulator, after=0):
        self._emulator, self._left = emulator, after
        self.reached, self._opened = threading.Event(), threading.Event()

    def open(self):
        self._opened.set()

    def measure(self, frequencies, probe):
        self._left -= 1
        if self._left < 0:
            self.reached.set()
            assert self._opened.wait(60)
        return self._emulator.measure(frequencies, None if self._emulator.receiver else probe)
