"""The server's own answers, as OpenAPI describes them. Other answers have the keys of their commands."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from infocus_hw.link.base import VerifiedBy


class ErrorAnswer(BaseModel):
    error: str
    exit_status: int = Field(description="That of the command line: 2 bad input, 3 a device failed, 130 stopped.")
    field: str | None = Field(None, description="The key of the body that was at fault, if that is known.")
    reason: Literal["busy", "superseded", "stopped"] | None = Field(None, description="With 409.")
    outcome_unknown: bool | None = Field(None, description="With 503: whether the new beam may be live.")
    panels: list[dict[str, Any]] | None = Field(None, description="With 503 and several boards: what is live on each.")


class JobAnswer(BaseModel):
    id: int
    name: str
    state: Literal["waiting", "running", "done", "failed", "stopped", "superseded"]
    done: int = Field(description="Readings or steps so far.")
    total: int = Field(description="The most that there will be, or 0 if that is not known.")
    result: dict[str, Any] | None = Field(description="What its POST would have answered.")
    error: str | None


class BeamAnswer(BaseModel):
    id: int
    method: str = Field(description="That of its design, or else weights, codes, readback or tuned.")
    target: tuple[float, float, float] | None
    options: dict[str, Any] = Field(description="The keywords of /api/design that are not at their defaults.")
    warnings: list[str]


class LiveAnswer(BeamAnswer):
    verified_by: VerifiedBy = Field(description="Whose word it is that this beam is live.")
    elements_off: list[int] | None = Field(description="Those that were powered down at the load, if the chips say.")


class CodesAnswer(BeamAnswer):
    codes: list[int]
    gain_codes: list[int] | None = Field(description="Null at full gain.")
    active: list[bool]


class StateAnswer(BaseModel):
    revision: int = Field(description="It rises whenever the rest changes.")
    profile: dict[str, Any]
    defaults: dict[str, Any] = Field(description="The feed, band and bits that the server was started with.")
    calibrated: bool
    port: str
    emulated: bool
    instrument: str | None
    codebook: dict[str, int] | None
    board: Literal["connected", "silent", "lost"] = Field(description="A lost board is opened again each second.")
    board_error: str | None
    live: LiveAnswer | None
    unknown: str | None = Field(description="Why no beam is known to be live.")
    designed: BeamAnswer | None = Field(description="One that waits for /api/load.")
    job: JobAnswer | None = Field(description="The latest search, or request that was answered with 202.")
    last_error: str | None = Field(description="Of the latest POST that failed, for clients that show only its status.")
