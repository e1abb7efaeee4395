"""Serving an emulator to other programs: its line on a pseudo-terminal or a TCP port, or its chips as iiod."""

import contextlib
import dataclasses
import ipaddress
import os
import re
import select
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Self

from infocus_emulator.iiod import IiodSession, Kernel
from infocus_emulator.line import Line, LinkFaults
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.link.routes import Ports

_LONGEST_WAIT = 0.05
_MOST_UNREAD = 1 << 20
_MOST_CLIENTS = 64
_NETWORK_FAULTS = ("seed", "latency", "hang_up_at")


class _Pty:
    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise DeviceError("this system has no pseudo-terminals; serve with --tcp 127.0.0.1:0")
        import tty

        # Holding the far end open lets hosts come and go.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)

    def fileno(self) -> int:
        return self._near

    def recv(self, size: int) -> bytes:
        return os.read(self._near, size)

    def send(self, data: bytes) -> int:
        return os.write(self._near, data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.casefold() == "localhost"


def listen_at(address: str, *, loopback_only: bool = False) -> socket.socket:
    match = re.fullmatch(r"(?:\[?(.*?)\]?:)?(\d{1,5})", address.strip())
    if not match or int(match[2]) > 0xFFFF:
        raise InputError(
            f"{address!r} is not a TCP address; write HOST:PORT such as 127.0.0.1:5000, with 0 for any port"
        )
    host = match[1] or "127.0.0.1"
    if loopback_only and not _is_loopback(host):
        raise InputError(f"the IIO emulator listens on loopback only, not on {host}; write 127.0.0.1:{match[2]}")
    try:
        return socket.create_server((host, int(match[2])), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise DeviceError(f"cannot listen on {address}: {error.strerror}; choose another port, or 0 for any") from None


def address_of(listener: socket.socket) -> str:
    host, number = listener.getsockname()[:2]
    return f"[{host}]:{number}" if ":" in host else f"{host}:{number}"


class Server(ABC):
    """In a `with` block it runs in a thread. `port` is what a host opens."""

    port: Ports

    def __init__(self) -> None:
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    @abstractmethod
    def run(self) -> None:
        """Serve until stopped."""


class ServerGroup(Server):
    """A server for each panel."""

    def __init__(self, makers: Iterable[Callable[[], Server]]) -> None:
        super().__init__()
        self._servers: list[Server] = []
        try:
            for make in makers:
                self._servers.append(server := make())
                server._stop = self._stop
        except BaseException:
            self._stop.set()
            self.run()  # which closes those that were made
            raise
        self.port = [str(server.port) for server in self._servers]

    def run(self) -> None:
        """Serve until stopped, until one fails, or until all have hung up."""
        with ThreadPoolExecutor(len(self._servers) or 1) as threads:
            try:
                running = {threads.submit(server.run) for server in self._servers}
                while running:
                    ended, running = wait(running, _LONGEST_WAIT)
                    for each in ended:
                        each.result()
            finally:
                self._stop.set()


class LineServer(Server):
    """One host at a time, as on a serial port."""

    def __init__(self, line: Line, tcp: str | None) -> None:
        super().__init__()
        self._line, self._unsent = line, b""
        self._peer: _Pty | socket.socket | None = None
        self._listener = None if tcp is None else listen_at(tcp)
        if self._listener:
            self.port = f"socket://{address_of(self._listener)}"
        else:
            self._peer = _Pty()
            self.port = self._peer.name

    def run(self) -> None:
        """Serve until stopped, or until a pty is hung up."""
        try:
            while not self._stop.is_set() and (self._peer or self._listener):
                self._step()
        finally:
            self._hang_up()
            if self._listener:
                self._listener.close()

    def _step(self) -> None:
        line, peer = self._line, self._peer
        readers = [reader for reader in (None if line.stalled else peer, self._listener) if reader]
        patience = min(max(line.next_event() - time.monotonic(), 0), _LONGEST_WAIT)
        ready = select.select(readers, [peer] if peer and self._unsent else [], [], patience)[0]
        if peer in ready:
            self._read()
        elif self._listener in ready:
            self._accept()
        self._unsent = (self._unsent + line.receive())[-_MOST_UNREAD:]
        if self._peer and self._unsent:
            with contextlib.suppress(OSError):
                self._unsent = self._unsent[self._peer.send(self._unsent) :]
        if line.hung_up:
            self._hang_up()

    def _read(self) -> None:
        assert self._peer
        try:
            data = self._peer.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._line.send(data)
        else:
            self._hang_up()

    def _accept(self) -> None:
        assert self._listener
        connection = self._listener.accept()[0]
        if self._peer:
            connection.close()
            return
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peer, self._unsent = connection, b""
        self._line.connect()

    def _hang_up(self) -> None:
        if self._peer:
            self._peer.close()
        self._peer = None


class IiodServer(Server):
    """Several clients at once, as iiod takes them, on loopback."""

    def __init__(self, kernel: Kernel, faults: LinkFaults, tcp: str | None) -> None:
        super().__init__()
        for field in dataclasses.fields(faults):
            if field.name not in _NETWORK_FAULTS and getattr(faults, field.name) != field.default:
                raise InputError(f"the fault {field.name} is a serial line's; over IIO, use latency or hang_up_at")
        self._kernel, self._latency, self._until_hang_up = kernel, faults.latency, faults.hang_up_at
        self._sessions: dict[socket.socket, IiodSession] = {}
        self._listener = listen_at(tcp or "0", loopback_only=True)
        self.port = f"ip:{address_of(self._listener)}"

    def run(self) -> None:
        try:
            while not self._stop.is_set():
                for ready in select.select([self._listener, *self._sessions], [], [], _LONGEST_WAIT)[0]:
                    if ready is self._listener:
                        self._accept()
                    elif not self._answer(ready):
                        self._kernel.end_round()
                        del self._sessions[ready]
                        ready.close()
        finally:
            for each in (self._listener, *self._sessions):
                each.close()

    def _accept(self) -> None:
        client = self._listener.accept()[0]
        if len(self._sessions) >= _MOST_CLIENTS:
            client.close()
            return
        client.settimeout(1)  # for one that never reads its answers
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sessions[client] = IiodSession(self._kernel)

    def _answer(self, client: socket.socket) -> bool:
        """False when the conversation is over."""
        session = self._sessions[client]
        try:
            data = client.recv(65536)
        except OSError:
            return False
        answer = session.feed(data[: self._until_hang_up])
        if self._until_hang_up is not None:
            self._until_hang_up -= len(data)
            if self._until_hang_up <= 0:
                self._until_hang_up = None
                return False
        if self._latency:
            time.sleep(self._latency)
        try:
            client.sendall(answer)
        except OSError:
            return False
        return bool(data) and not session.over
