"""Errors as HTTP answers, with the keys that the command line gives them."""

from http import HTTPStatus
from typing import Any, Literal, NamedTuple, Self

from infocus_hw.errors import BAD_INPUT, DEVICE_FAILED, INTERRUPTED, DeviceError, InputError, outcome_keys


class FieldError(InputError):
    """One key of a request's body is at fault."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(f"{field}: {message}")
        self.field = field


class NotFoundError(InputError):
    """No beam or job has that number, or none has it any longer."""


class ConflictError(InputError):
    """A good request that was not carried out, because of another."""

    def __init__(self, reason: Literal["busy", "superseded", "stopped"], message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Failure(NamedTuple):
    status: int
    keys: dict[str, Any]

    @classmethod
    def refusal(cls, status: int, message: str, **more: Any) -> Self:
        return cls(status, {"error": message, "exit_status": BAD_INPUT} | more)

    @classmethod
    def of(cls, error: BaseException) -> Self:
        match error:
            case ConflictError():
                return cls.refusal(HTTPStatus.CONFLICT, str(error), reason=error.reason)
            case FieldError():
                return cls.refusal(HTTPStatus.BAD_REQUEST, str(error), field=error.field)
            case NotFoundError():
                return cls.refusal(HTTPStatus.NOT_FOUND, str(error))
            case InputError():
                return cls.refusal(HTTPStatus.BAD_REQUEST, str(error))
            case MemoryError():
                return cls.refusal(HTTPStatus.BAD_REQUEST, "out of memory; ask for fewer points or a smaller region")
            case DeviceError():
                more = {"exit_status": DEVICE_FAILED, **outcome_keys(error)}
                return cls.refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error), **more)
            case KeyboardInterrupt():
                text = " ".join(["stopped.", *getattr(error, "__notes__", [])])
                return cls.refusal(HTTPStatus.CONFLICT, text, exit_status=INTERRUPTED, reason="stopped")
        text = f"an unforeseen {type(error).__name__}: {error}; the server's terminal has the details"
        return cls.refusal(HTTPStatus.INTERNAL_SERVER_ERROR, text, exit_status=1)

    @property
    def is_ours(self) -> bool:
        return self.status == HTTPStatus.INTERNAL_SERVER_ERROR
