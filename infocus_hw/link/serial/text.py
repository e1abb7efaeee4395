"""The conversation with a board that has firmware of its own."""

import contextlib
import re

from infocus_hw.devices.profile import Profile
from infocus_hw.devices.text_protocol import BoardCommands, Filling, Template, printable
from infocus_hw.errors import DeviceError, InputError, Progress
from infocus_hw.link.base import Held, Loaded, Tracer, VerifiedBy
from infocus_hw.link.serial.owed import Asked, Owed
from infocus_hw.link.serial.ports import PortReopenedError
from infocus_hw.link.serial.stream import SerialLink, Stream

_ATTEMPTS = 5
_READINGS_ON_A_BAD_LINE = 3
# The least silence after which a command may have been lost.
_PAUSE = 0.4
# Longer than a USB serial adapter holds bytes back.
_QUIET = 0.02
_DOUBT = "It is unknown which beam is live, and this firmware may have latched a damaged pattern: load again."


class _PatternRefusedError(DeviceError):
    pass


class TextLink(SerialLink):
    """Such firmware may answer a bad command with silence, and lose one that is sent while it is talking.

    A command is repeated only where that is known to be harmless: a question on a board that works in lines, and a
    load if such a board also answers it and reads it back. A bare line end is never sent, since it would make live a
    pattern that someone left without one. The first question spoils such a line instead.
    """

    def __init__(self, stream: Stream, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        super().__init__(stream, profile, timeout, trace)
        assert profile.spec.link.text
        commands = self._commands = BoardCommands(profile.spec.link.text, profile.registers, profile.wiring.addresses)
        self.outcome.doubt = _DOUBT
        self._line_end = commands.newline or b"\n"
        self._most_kept = 100_000 + (commands.holds.longest if commands.holds else 0)
        self._noise, self._unread, self._untraced = b"", self._line_end, b""
        self._owed, self._round, self._bad_line = Owed(), 0, False
        self._answers: dict[Asked, Filling] = {}
        # How long the latest reply of each kind took.
        self._lags: dict[Template, float] = {}
        # When the board last answered, or was first asked something after that.
        self._waiting_since, self._asked_since = self.now(), False

    @property
    def verified_by(self) -> VerifiedBy:
        return "firmware" if self._commands.read else "nothing"

    def greet(self) -> None:
        commands = self._commands
        if not (commands.read and commands.in_lines):
            # Opening the port may have restarted the board, and nothing will be sent twice.
            self._wait(commands.spec.boot + self.wire_time(sum(len(line) + 2 for line in commands.spec.banner)))
        if commands.read:
            self._read_image()

    def close(self) -> None:
        """Replies that are still on their way would pass for answers to the next program."""
        try:
            with contextlib.suppress(DeviceError):
                self._let_it_finish()
        finally:
            super().close()

    def read(self) -> Held:
        if not self._commands.read:
            raise InputError(f"the firmware of {self.profile.name} cannot be read back: it has no link.text.read")
        self._round += 1  # the board may have restarted since it gave the answers that are still on their way
        for _ in range(_ATTEMPTS):
            if self._confirmed(image := self._read_image(), seen=1):
                return Held(image, live=True)
        raise DeviceError(f"the board on {self.stream.name} does not read the same twice; check the cable")

    def is_live(self, image: bytes | None) -> bool | None:
        self._catch_up()  # of a board that cannot be asked, only its port shows that it has gone
        return super().is_live(image)

    def _confirmed(self, image: bytes, seen: int) -> bool:
        """Whether the board reads back as `image` once more, and three times in all on a line that has lost anything.

        There is no checksum, so on such a line a second error can hide the first.
        """
        while self._read_image() == image:
            seen += 1
            if seen >= _READINGS_ON_A_BAD_LINE or not self._bad_line:
                return True
        self._bad_line = True
        return False

    def load(self, image: bytes, progress: Progress) -> Loaded:
        commands = self._commands
        repeats = bool(commands.in_lines and commands.loaded and commands.read)
        for _ in range(_ATTEMPTS if repeats else 1):
            # The board latches as soon as it has a command, so the check can only come afterwards.
            if not self._send_image(image, progress, repeats):
                self._bad_line = True
            elif not commands.read or self._confirmed(image, seen=0):
                return Loaded(self.profile.tiles)
        board = f"the board on {self.stream.name}"
        if repeats:
            fault = f"after {_ATTEMPTS} tries {board} has not both acknowledged the pattern and read it back"
        else:
            fault = f"{board} read back another pattern than it was sent"
        raise DeviceError(f"verification failed: {fault}; check the cable")

    def _send_image(self, image: bytes, progress: Progress, repeats: bool) -> bool:
        """Whether every command got the reply that it should. Where there is no second try, that is an error."""
        commands = self._commands
        for address, share in commands.shares.items():
            command = commands.load.render(image[share], address)
            with self.outcome.at_stake(_PatternRefusedError):
                self._round += 1
                if not commands.loaded:
                    self._wait(self.wire_time(self._send(command)))
                elif not repeats:
                    self._ask_once(command, Asked(commands.loaded, address, self._round))
                elif not self._acknowledged(command, Asked(commands.loaded, address, self._round)):
                    return False
            if commands.spec.pause:
                self._wait(commands.spec.pause)
            progress(share.stop, len(image))
        return True

    def _acknowledged(self, command: bytes, asked: Asked) -> bool:
        """After silence a question follows. Its answer comes behind the reply, if the board was only slow."""
        with contextlib.suppress(PortReopenedError):
            self._let_it_finish()
        self._begin()
        with contextlib.suppress(PortReopenedError):
            self._await(asked, self._send(command, asked), self._pause(asked))
        if asked not in self._answers:
            self._question(asked.address)
        return asked in self._answers

    def _read_image(self) -> bytes:
        return b"".join(map(self._read_share, self._commands.shares))

    def _read_share(self, address: int) -> bytes:
        self._begin()
        return self._question(address)

    def _question(self, address: int) -> bytes:
        commands = self._commands
        assert commands.read
        assert commands.holds
        command, asked = commands.read.render(address=address), Asked(commands.holds, address, self._round)
        if not commands.in_lines:
            return self._ask_once(command, asked).image
        while asked not in self._answers:
            silence = self.now() - self._waiting_since if self._asked_since else 0
            if silence >= self.timeout:
                raise DeviceError(self.silence(self._noise))
            # A board that has never answered may be booting, and then it needs one last question; or it may be slow.
            pause = self._pause(asked) if self._lags else max(min(silence, self.timeout - _PAUSE - silence), _PAUSE)
            with contextlib.suppress(PortReopenedError):  # only a reply that was lost
                self._await(asked, self._send(command, asked), min(pause, self.timeout - silence))
            self._bad_line |= asked not in self._answers and commands.holds in self._lags
        return self._answers[asked].image

    def _ask_once(self, command: bytes, asked: Asked) -> Filling:
        """A single try has the whole timeout. So has, before it, any reply that could pass for its own."""
        self._collect_owed(self.timeout)
        self._begin()
        self._owed.forget()
        self._await(asked, self._send(command, asked), self.timeout)
        if asked in self._answers:
            return self._answers[asked]
        if asked.reply is self._commands.loaded and self._refused(asked):
            self._owed.forget()
            raise _PatternRefusedError(
                f"the board on {self.stream.name} refused the pattern; check the cable and link.text.load.send"
            )
        raise DeviceError(self.silence(self._noise))

    def _pause(self, asked: Asked) -> float:
        return max(_PAUSE, min(1.5 * self._lags.get(asked.reply, 0), self.timeout))

    def _begin(self) -> None:
        """What was heard before must not pass for the reply that is wanted now."""
        with contextlib.suppress(PortReopenedError):
            self._catch_up()
        self._answers.clear()
        self._asked_since = False

    def _catch_up(self) -> None:
        deadline = self.now() + _PAUSE
        while self._hear(0) and self.now() < deadline:
            pass
        self._take_replies(timed=False)

    def _send(self, command: bytes, asked: Asked | None = None) -> int:
        """Returns the bytes sent."""
        self._catch_up()
        self._unread = self._line_end
        self._trace_heard()
        if self.trace:
            self.trace(f"> {printable(command)}")
        if not self._asked_since:
            self._waiting_since, self._asked_since = self.now(), True
        if asked:
            self._owed.add(asked)
        self.write(command + self._commands.newline)
        return len(command + self._commands.newline)

    def _await(self, asked: Asked, sent: int, patience: float) -> None:
        """Listen for an answer or a refusal. After an earlier command's reply, the next is due as soon as that was."""
        on_the_wire = self.wire_time(sent + asked.reply.longest)
        deadline = self.now() + on_the_wire + patience
        while asked not in self._answers and not self._refused(asked) and (left := deadline - self.now()) > 0:
            if self._listen(left):
                next_within = _QUIET + 1.5 * self._lags[asked.reply] if asked.reply in self._lags else patience
                deadline = self.now() + on_the_wire + min(next_within, self.timeout)
        self._trace_heard()
        if asked in self._answers:
            self._noise = b""

    def _let_it_finish(self) -> None:
        """Wait for answers to questions that were repeated in vain. A board may lose a command while it is at them."""
        self._collect_owed(min(self.timeout, _QUIET + 1.5 * max(self._lags.values(), default=0)))

    def _collect_owed(self, patience: float) -> None:
        deadline = self.now() + patience
        while self._owed.replies and (left := deadline - self.now()) > 0:
            if self._listen(left):
                deadline = self.now() + patience

    def _wait(self, seconds: float) -> None:
        deadline = self.now() + seconds + _QUIET
        while (left := deadline - self.now()) > 0:
            self._hear(left)
        self._hear(0)

    def _listen(self, timeout: float) -> bool:
        """Whether a reply that was owed has come."""
        deadline = self.now() + timeout
        if not self._hear(timeout):
            return False
        # Without a line end, only silence shows that a reply is not the beginning of another.
        while not self._commands.newline and self.now() < deadline and self._hear(_QUIET + self.wire_time(2)):
            pass
        return self._take_replies(timed=True)

    def _hear(self, timeout: float) -> bool:
        data = self.stream.read(timeout)
        self._noise = (self._noise + data)[-200:]
        self._unread = (self._unread + data)[-self._most_kept :]
        if self.trace:
            self._untraced = (self._untraced + data)[-self._most_kept :]
        return bool(data)

    def _trace_heard(self) -> None:
        heard, self._untraced = self._untraced, b""
        for line in filter(None, heard.split(self._line_end)):
            assert self.trace
            self.trace(f"< '{printable(line)}'")

    def _take_replies(self, *, timed: bool) -> bool:
        """Credit each whole reply that has been heard to its command. Returns whether there was any."""
        taken = False
        while found := [(match, reply) for reply in self._owed.replies if (match := self._find(reply))]:
            match, reply = min(found, key=lambda pair: pair[0].start())
            self._unread = self._line_end + self._unread[match.end() :]
            if (filling := reply.filling(match)) and (asked := self._owed.settle(reply, filling.address)):
                self._answers[asked], taken = filling, True
                if timed:
                    self._lags[reply] = self.now() - self._waiting_since
                self._waiting_since, self._asked_since = self.now(), False
        return taken

    def _refused(self, asked: Asked) -> bool:
        refusal = self._commands.refusal
        filling = refusal.filling(self._find(refusal)) if refusal else None
        return filling is not None and filling.address in (None, asked.address)

    def _find(self, reply: Template) -> re.Match[bytes] | None:
        """The first whole line that fits `reply`, among those that have not been taken."""
        if self._commands.newline:
            return re.search(rb"(?<=%b)%b\r?%b" % (self._line_end, reply.pattern, self._line_end), self._unread)
        return re.search(rb"(?<=\n)%b(?=[\r\n]|\Z)" % reply.pattern, self._unread)
