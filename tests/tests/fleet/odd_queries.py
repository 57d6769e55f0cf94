"""Queries that a careless program might send to the target `a`. Only move(2) and the last stop may run."""

import json

import zenoh

with zenoh.open(zenoh.Config.from_file("member.json5")) as session:

    def ask(key, request=b""):
        payload = request if isinstance(request, bytes) else json.dumps(request)
        replies = session.get(key, payload=payload, timeout=120)
        return [json.loads(reply.ok.payload.to_bytes()) for reply in replies]

    def code(request):
        [answer] = ask("reus/v1/a/call/move", request)
        return answer["error"]["code"]

    [info] = ask("reus/v1/a/info")
    assert (info["target"], info["exports"], info["streams"]) == ("a", ["*"], [["gain", 1.0]])
    for vague in ["**", "reus/**", "reus/v1/a/*", "reus/v1/a/call/*", "reus/v1/a/*/move", "reus/**/stop"]:
        assert all("exports" in answer for answer in ask(vague, {"args": [1]})), vague

    for bad in [b"\xff", b"[[1]]", b'{"args": ' + b"[" * 100_000, b" " * (5 << 20), {"args": 1}]:
        assert code(bad) == "bad-request"
    assert code({"args": [1], "timeout": -1}) == "bad-request"
    assert code({"args": [1], "sent": 0}) == "bad-request"
    assert code({"args": ["one"]}) == "mismatch"
    assert code({"args": [1], "instance": info["instance"], "sent": info["clock"] - 60}) == "late"
    assert ask("reus/v1/a/call/move", {"args": [1], "instance": "an earlier one"}) == []

    once = {"args": [2], "id": 7, "timeout": 1e300, "max_delay": 120, "from_a_later_version": True}
    assert [answer["value"] for answer in ask("reus/v1/a/call/move", once)] == [None]
    assert ask("reus/v1/a/call/move", once) == []

    [stopped] = ask("reus/v1/a/stop", b"not JSON")
    assert "error" not in stopped
