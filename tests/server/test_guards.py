"""What the server refuses. Every request goes to our own server on 127.0.0.1, whatever its headers say."""

import json
import socket
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_hw.server import bodies
from rigs.web import emulated

DESIGN = {"target": [0.5, 0.0, 2.0]}


@pytest.fixture(scope="module")
def served():
    with emulated() as both:
        yield both


@pytest.fixture
def client(served):
    """For requests that must leave the board alone."""
    latches = served[1].latches
    yield served[0]
    assert served[1].latches == latches


def routes_of(client):
    paths = client.send("GET", "/openapi.json", Authorization=None).json["paths"]
    return [(method.upper(), path.replace("{number}", "1")) for path in paths for method in paths[path]]


def test_it_listens_on_loopback_alone(monkeypatch):
    bound, bind = [], socket.socket.bind
    # The address is only noted, so that this test could not open the machine if the server were wrong.
    monkeypatch.setattr(socket.socket, "bind", lambda self, at: bound.append(at) or bind(self, ("127.0.0.1", 0)))
    with emulated():
        assert bound == [("127.0.0.1", 0)]


def test_every_route_needs_the_token(client):
    routes, token = routes_of(client), client.token
    assert len(routes) >= 16
    for method, path in [*routes, ("GET", "/api/unknown"), ("GET", "/page/../api/state")]:
        for wrong in (None, "Bearer", f"Bearer {token[:-1]}", f"Bearer {token}0", f"Basic {token}", "Bearer é"):
            answer = client.send(method, f"{path}?token={token}", DESIGN, Authorization=wrong)
            assert (answer.status, answer.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_the_token_is_fresh_and_in_nothing_that_is_served(client):
    with emulated() as (other, _):
        assert len(other.token) >= 32
        assert client.send("POST", "/api/design", DESIGN, Authorization=f"Bearer {other.token}").status == 401
    for path in ("/", "/openapi.json", "/api/state"):
        assert client.token.encode() not in client.send("GET", path).body


@pytest.mark.parametrize("host", ["lab.example", "127.0.0.1.example", "localhost.example:80", "x@127.0.0.1", ""])
def test_another_host_is_refused(client, host):
    for method, path in (("POST", "/api/design"), ("GET", "/"), ("GET", "/openapi.json")):
        assert client.send(method, path, DESIGN, Host=host).status == 403


@pytest.mark.parametrize("origin", ["http://lab.example", "null", "http://127.0.0.1:1", "http://127.0.0.1:{}.example"])
def test_another_origin_is_refused(client, origin):
    for method in ("POST", "OPTIONS"):
        answer = client.send(method, "/api/design", DESIGN, Origin=origin.format(client.port))
        assert answer.status == 403
        assert "Access-Control-Allow-Origin" not in answer.headers


@pytest.mark.parametrize("host", ["localhost:9000", "127.0.0.1:9000", "[::1]:9000", "LOCALHOST"])
def test_a_tunnel_may_end_at_any_local_port(client, host):
    assert client.send("GET", "/api/state", Host=host, Origin=f"http://{host}").status == 200


@pytest.mark.parametrize("route", ["design", "weights", "locate", "tune"])
def test_no_request_names_a_calibration(client, route):
    ih.Calibration(np.ones(8), np.zeros(8, bool)).save(path := Path("c.csv").absolute())
    body = {"design": DESIGN, "weights": {"code": [0] * 8}, "locate": {"region": "2m@-5:5"}, "tune": {}}[route]
    for value in (str(path), [str(path)]):
        assert "no request names a file" in client.post(route, 400, calibration=value, **body)["error"]
    assert "calibration" not in json.dumps(client.send("GET", "/openapi.json").json["components"]).replace(
        "No calibration", ""
    )


def test_no_key_of_any_request_reaches_a_file(client, monkeypatch):
    """Whether the file is there makes no difference to any answer."""
    path, described = Path("secret.py").absolute(), client.send("GET", "/openapi.json").json
    others = ["profile", "port", "instrument", "codebook", "output", "path", "template", "progress", "plot"]

    def answers():
        for route, methods in described["paths"].items():
            if body := methods.get("post", {}).get("requestBody"):
                name = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                keys = described["components"]["schemas"][name]["properties"]
                for key in [*keys, *others]:
                    answer = client.send("POST", route, (DESIGN if "nulls" in keys else {}) | {key: str(path)})
                    assert answer.status == 400
                    yield answer.body

    without = list(answers())
    path.write_text("1,2,3\n")
    assert list(answers()) == without
    assert bodies.FILE_OPTIONS == ["calibration"]


@pytest.mark.parametrize("path", ["/page/../app.py", "/page/%2e%2e/app.py", "/page/__init__.py", "/docs", "/redoc"])
def test_only_the_pages_own_files_are_served(client, path):
    assert client.send("GET", path).status == 404


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_has_a_limit(client, chunked):
    body = json.dumps(DESIGN).encode() + b" " * 70_000
    answer = client.send("POST", "/api/design", iter([body[:40_000], body[40_000:]]) if chunked else body)
    assert answer.status == 413


def test_a_body_that_is_announced_as_too_large_is_not_waited_for(client):
    assert client.send("POST", "/api/design", b"{", Content_Length=str(10**9)).status == 413


@pytest.mark.parametrize(
    ("route", "body", "words"),
    [
        ("design", {"nulls": [[-1, 0, 2]] * 17, **DESIGN}, "limit of 16"),
        ("design", {"carrier": 1e12, **DESIGN}, "far above the band"),
        ("design", {"taper": "hann" + " " * 300, **DESIGN}, "300 characters"),
        ("design", {"wait": 1e6, **DESIGN}, "0 to 3,600"),
        ("measure", {"points": 1e5, "probe": [0, 0, 1]}, "1 to 10,001"),
        ("tune", {"most_readings": 1e6}, "10,000"),
    ],
)
def test_work_has_limits(client, route, body, words):
    assert words in client.post(route, 400, **body)["error"]


def test_users_text_stays_text(client):
    text = "<script>alert(1)</script>\r\nSet-Cookie: a\ud800"
    for body in ({text: 1}, {"target": text}):
        answer = client.send("POST", "/api/design", body)
        assert "<script>" in answer.json["error"]
        assert answer.body.isascii()
        assert (answer.status, answer.headers["Content-Type"]) == (400, "application/json")
        assert answer.headers["X-Content-Type-Options"] == "nosniff"
    policy = client.send("GET", "/").headers["Content-Security-Policy"]
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))


@pytest.mark.parametrize(
    "body", [b"[" * 30_000, b"\xff\xfe\xfd", b"target=0,0,1", b"[1]", b"null", b'{"target":[' + b"9" * 9000 + b",0,1]}"]
)
def test_a_body_that_is_no_json_object(client, body):
    answer = client.send("POST", "/api/design", body)
    assert (answer.status, answer.json["exit_status"]) == (400, 2)
