"""Lists, calls, reads and stops a fleet, with nothing but Zenoh's own package (pip install eclipse-zenoh).

TARGETS is a name, or a Zenoh wildcard such as '*' or 'arm$*'. Each line of the output is JSON.
"""

import argparse
import itertools
import json
import sys
from collections.abc import Iterator
from typing import Any

import zenoh

ROOT = "reus/v1"


def targets(session: zenoh.Session) -> list[str]:
    tokens = session.liveliness().get(f"{ROOT}/*/alive/*")
    return sorted({str(token.ok.key_expr).split("/")[2] for token in tokens if token.ok is not None})


def ask(session: zenoh.Session, key: str, request: dict[str, Any]) -> list[dict[str, Any]]:
    """The answer of each target that the key reaches. A dead one gives none."""
    replies = session.get(
        key,
        payload=json.dumps(request),
        target=zenoh.QueryTarget.ALL,
        consolidation=zenoh.ConsolidationMode.NONE,
        timeout=10.0,
    )
    answers = [json.loads(reply.ok.payload.to_bytes()) for reply in replies if reply.ok is not None]
    return sorted(answers, key=lambda answer: answer["target"])


def samples(session: zenoh.Session, key: str) -> Iterator[dict[str, Any]]:
    # A ring drops the oldest samples. The default channel would hold up the session when it is full.
    with session.declare_subscriber(key, zenoh.handlers.RingChannel(1024)) as subscriber:
        while True:
            yield json.loads(subscriber.recv().payload.to_bytes())


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", help="a Zenoh configuration, as for fleet-open")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("targets")
    call, read, stop = (commands.add_parser(name) for name in ("call", "read", "stop"))
    for command in (call, read, stop):
        command.add_argument("targets", metavar="TARGETS")
    for command in (call, read):
        command.add_argument("entry")
    call.add_argument("args", nargs="*", type=json.loads, help="each as JSON")
    read.add_argument("--count", type=int, help="end after this many samples")
    return parser.parse_args()


def main() -> int:
    given = parse_arguments()
    with zenoh.open(zenoh.Config.from_file(given.config)) as session:
        if given.command == "targets":
            print(json.dumps(targets(session)))
            return 0
        prefix = f"{ROOT}/{given.targets}"
        if given.command == "read":
            for sample in itertools.islice(samples(session, f"{prefix}/stream/{given.entry}"), given.count):
                print(json.dumps(sample), flush=True)
            return 0
        if given.command == "call":
            answers = ask(session, f"{prefix}/call/{given.entry}", {"args": given.args})
        else:
            answers = ask(session, f"{prefix}/stop", {"reason": "asked for from Python"})
    for answer in answers:
        print(json.dumps(answer))
    if not answers:
        print("no target answered", file=sys.stderr)
    return 0 if answers and not any("error" in answer for answer in answers) else 1


if __name__ == "__main__":
    sys.exit(main())
