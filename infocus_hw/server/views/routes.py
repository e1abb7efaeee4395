"""The routes that the page gets its pictures from. They serve it alone, and so are left out of the OpenAPI document."""

import threading
from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse

from infocus_hw.beams.beam import Beam
from infocus_hw.devices.profile import Profile
from infocus_hw.methods.threads import one_blas_thread
from infocus_hw.physics.geometry import MAX_DISTANCE
from infocus_hw.server.views.pictures import beam_picture, board_picture
from infocus_hw.server.views.section import Plane


def view_routes(profile: Profile, beam_by_id: Callable[[int], Beam]) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    # Pictures are made one at a time, so that many tabs cannot take every core from the board.
    drawing = threading.Lock()

    @router.get("/board")
    def board() -> JSONResponse:
        with drawing:
            return JSONResponse(board_picture(profile))

    @router.get("/beam")
    def beam(
        id: int,
        reach: Annotated[float, Query(ge=1e-4, le=MAX_DISTANCE)],
        aspect: Annotated[float, Query(ge=0.25, le=4)] = 1.6,
        plane: Plane = "xz",
        off: Annotated[tuple[int, ...], Query()] = (),
    ) -> JSONResponse:
        shown = beam_by_id(id)
        with drawing, one_blas_thread():
            return JSONResponse(beam_picture(shown, plane, reach, aspect, off))

    return router
