"""What a failure leaves live: the old beam, or nobody knows. No I/O."""

import contextlib
from collections.abc import Callable, Iterator

from infocus_hw.errors import DeviceError, InfocusError, OutcomeUnknownError

_UNKNOWN = "It is unknown which beam is live: load again."
UNTOUCHED = "The new beam was not made live."
_WAS_STEPPING = "The bridge was stepping, and may still be, so it is unknown which beam is live: load one."


class Outcome:
    """A link says when it sends what may change the beam. From then on any failure of that call is in doubt.

    A link verifies all that it can before that. So one panel of several waits there for the others, in `before_latch`,
    which raises a DeviceError if they fail.
    """

    def __init__(self, doubt: str = _UNKNOWN) -> None:
        self.doubt = doubt
        self.before_latch: Callable[[], None] | None = None
        self._in_doubt = False
        self.remarks: list[str] = []

    @property
    def in_doubt(self) -> bool:
        return self._in_doubt

    @contextlib.contextmanager
    def at_stake(self, *refusals: type[Exception]) -> Iterator[None]:
        """Around an order that may change the live beam. Only one of the `refusals` proves that it has not."""
        if self.before_latch:
            self.before_latch()
        before, self._in_doubt = self._in_doubt, True
        try:
            yield
        except refusals:
            self._in_doubt = before
            raise

    def remark(self, sentence: str) -> None:
        """Something more to say if the new beam is not made live."""
        self.remarks.append(sentence)

    @contextlib.contextmanager
    def told(self, *, stepping: bool = False, changing: bool = True) -> Iterator[None]:
        """Around one call of the user's: add to any failure what is known of the live beam.

        `stepping` says that the device may be changing it by itself, and `changing` that the call means to.
        """
        self._in_doubt, self.remarks = False, []
        try:
            yield
        except OutcomeUnknownError:
            raise
        except (KeyboardInterrupt, InfocusError) as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            failed = interrupted or isinstance(error, DeviceError)
            unknown = self.doubt if self._in_doubt else _WAS_STEPPING if stepping and failed else None
            if not (unknown or (failed and changing)):
                raise
            words = unknown or " ".join([UNTOUCHED, *self.remarks])
            if interrupted:
                error.add_note(words)
                raise
            raise (OutcomeUnknownError if unknown else DeviceError)(f"{error}. {words}") from None
