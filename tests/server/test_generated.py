"""Generated requests, for every route and key that the OpenAPI description has, never meet an unforeseen error."""

import json
from urllib.parse import quote, urlencode

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments
from infocus_hw.server import schemas
from rigs.web import emulated
from support import FEED, profile, quietly

EDGES = [0, -1, 1, 3, 8, 9, 0.5, 89.999, 1e-320, 1e-9, 1e6, 1e10, 1e15, 1e99, -1e99, 1e308, 2**31, 2**64, 10**400]
WORDS = [
    "far",
    "far@10",
    "1m@89.99",
    "0,0,1e-9",
    "1e400",
    "nan",
    "-0",
    "5cm",
    "2deg",
    "1e-300m",
    "10GHz",
    "\0",
    "\ud800",
]
WORDS += [
    "-20:20",
    "0:0",
    "1:2:3",
    "2m@-5:5",
    "0,0,1e-300",
    "far@0:0",
    "1e9:1e9,0,1",
    "hann",
    "thinned",
    "chips",
    "left",
]
NUMBERS = st.sampled_from(EDGES) | st.floats() | st.integers(-2, 130)
SCALARS = NUMBERS | st.sampled_from(WORDS) | st.text(max_size=12) | st.booleans() | st.none()
VALUES = st.one_of(
    SCALARS,
    st.lists(NUMBERS, min_size=3, max_size=3),
    st.lists(NUMBERS, min_size=8, max_size=8),
    st.recursive(
        SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner), max_leaves=6
    ),
)
# What is generated is laid over one of these, or it would seldom get past the first check.
GOOD = {
    "design": [{"target": [0.5, 0, 2]}, {"target": "2m@10", "method": "thinned", "load": False}],
    "weights": [{"real": [1] * 8, "imag": [0] * 8}, {"phase_deg": [0] * 8, "summary": True}, {"code": [1] * 8}],
    "element": [{"element": 1, "phase_deg": 10}],
    "switch": [{"index": 0}, {}],
    "locate": [{"region": "2m@-30:30", "most_readings": 1}],
    "tune": [{"most_readings": 1}],
    "verify": [{"tolerance_deg": 0}],
}


def bodies_of(described):
    for path, methods in described["paths"].items():
        if body := methods.get("post", {}).get("requestBody"):
            name = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
            yield path.removeprefix("/api/"), sorted(described["components"]["schemas"][name]["properties"])


def assert_answered(answer):
    assert answer.status in (200, 202, 400, 404, 409) or "does not hold this beam" in answer.json["error"], answer.body
    if answer.headers["Content-Type"] == "application/json":
        keys = json.loads(answer.body, parse_constant=pytest.fail)
        assert answer.status < 400 or (keys["error"] and keys["exit_status"])


@pytest.mark.parametrize(
    ("name", "examples"),
    [
        ("cn0566", 60),
        *(pytest.param(name, 1000, marks=pytest.mark.slow) for name in ("cn0566", "pe44820-x8", "opensource-ris")),
    ],
)
def test_no_request_is_answered_with_500(name, examples):
    board = profile(name)
    feed = FEED if board.spec.geometry.reflecting else None
    with quietly():
        book = ih.build_codebook(board, [(0, 0, 2)], "b.book", feed=feed)
    emulator = Emulator(board, impairments=Impairments(receiver=(0, 0, 2)))
    with emulated(emulator=emulator, codebook=book, feed=feed) as (client, _):
        described = client.send("GET", "/openapi.json").json
        keys = dict(bodies_of(described))
        questions = {path: methods["get"] for path, methods in described["paths"].items() if "get" in methods}
        client.post("design", target=[0, 0, 2], summary=False)

        @settings(max_examples=examples)
        @given(st.data())
        def posts(data):
            route = data.draw(st.sampled_from(sorted(keys)))
            changes = data.draw(st.dictionaries(st.sampled_from(keys[route]), VALUES, min_size=1, max_size=2))
            body = data.draw(st.sampled_from(GOOD.get(route, [{}]))) | changes
            answer = client.send("POST", f"/api/{route}", {"wait": 0.3} | body)
            if answer.status == 202:
                client.post("stop")
                assert "unforeseen" not in str(client.result(answer.json)["error"])
            assert_answered(answer)

        @settings(max_examples=examples // 3)
        @given(st.data())
        def gets(data):
            path, asked = data.draw(st.sampled_from(sorted(questions))), {}
            live = (client.get("state")["live"] or {}).get("id", 0)
            for each in questions[path].get("parameters", ()):
                value = data.draw(st.just(live if each["required"] else None) | SCALARS)
                if each["in"] == "path":
                    path = path.replace(f"{{{each['name']}}}", quote(str(value), "", errors="surrogatepass"))
                elif value is not None:
                    asked[each["name"]] = value
            assert_answered(client.send("GET", f"{path}?{urlencode(asked, errors='surrogatepass')}"))

        posts()
        gets()


def test_the_answers_are_as_openapi_describes_them():
    with emulated() as (client, _):
        client.post("design", target=[0, 0, 2], summary=False)
        job = client.result(client.post("design", 202, target=[1, 0, 2], load=False, wait=0))
        for schema, answer in (
            (schemas.JobAnswer, job),
            (schemas.StateAnswer, client.get("state")),
            (schemas.CodesAnswer, client.get("beam")),
            (schemas.ErrorAnswer, client.post("design", 400)),
        ):
            assert schema.model_validate(answer).model_dump(mode="json", exclude_unset=True) == answer
        described = client.send("GET", "/openapi.json").json
    assert described["components"]["securitySchemes"][next(iter(described["security"][0]))]["scheme"] == "bearer"
