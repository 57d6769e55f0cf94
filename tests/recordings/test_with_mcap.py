"""Reads recordings with MCAP's own package, and replays what that package writes.

After `cargo build`, run `pytest tests/recordings`.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import pytest
from mcap.reader import NonSeekingReader, make_reader
from mcap.writer import CompressionType, IndexType, Writer

HERE = Path(__file__).resolve().parent
REUS = Path(os.environ.get("CARGO_TARGET_DIR", HERE.parents[1] / "target")).resolve() / "debug" / "reus"
PATIENCE = 180

PRINT_REPLAY = """(let ((in (replay "{}" :speed :full :named t)) one)
  (while (setq one (read in nil nil)) (print (cons (round (* 1e5 (cadr one))) one))))"""

# Records until it is killed or the disk is full, and prints how many messages the file has.
RECORD_ON = """(progn (start-local-target :sim t :timeout 120) (start-recording "run.mcap")
  (setq feed (vxw-subscribe *vxw-stream* "read_angle" :float :args '(0) :rate 200))
  (until (or (cadr (member :error (recording-status))) (> (cadr (member :messages (recording-status))) 400))
    (read feed))
  (print (cadr (member :messages (recording-status))))
  (finish-output t)
  {})"""


def reus(folder, *arguments, **options):
    streams = {"stdin": subprocess.DEVNULL, "capture_output": True, "errors": "backslashreplace"}
    environment = {**os.environ, "HOME": str(folder)}
    return subprocess.run(
        [REUS, *arguments], cwd=folder, env=environment, timeout=PATIENCE, **streams, **options
    )


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


def messages(path, reader=make_reader):
    """Each topic's messages, which are checked against their schemas on the way."""
    found = defaultdict(list)
    with open(path, "rb") as file:
        for schema, channel, message in reader(file, validate_crcs=True).iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            assert channel.metadata["reus.format"] == "1"
            value = json.loads(message.data, parse_constant=refuse_constant)
            check_fit(json.loads(schema.data), value)
            found[channel.topic].append(value)
    return found


def check_fit(schema, value):
    """Also holds the schema to what Foxglove takes: a single type, and no array of arrays."""
    kinds = {"number": (int, float), "integer": int, "string": str, "array": list, "object": dict}
    assert isinstance(value, (kinds[schema["type"]], type(None)))
    if isinstance(value, list):
        assert schema["items"]["type"] != "array"
        for item in value:
            check_fit(schema["items"], item)
    elif isinstance(value, dict):
        assert set(schema["required"]) <= set(value) <= set(schema["properties"])
        for name, field in value.items():
            check_fit(schema["properties"][name], field)


def summary_of(path):
    """PlotJuggler needs a summary with statistics, and a schema for each channel."""
    with open(path, "rb") as file:
        summary = make_reader(file).get_summary()
    assert all(channel.schema_id in summary.schemas for channel in summary.channels.values())
    assert summary.statistics.message_count == sum(map(len, messages(path, NonSeekingReader).values()))
    return summary


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    subprocess.run(
        ["cc", "-g", "-shared", "-fPIC", HERE / "sample.c", "-o", folder / "sample.so"], check=True
    )
    reus(folder, HERE / "sample.l", check=True)
    return folder / "sample.mcap"


@pytest.mark.parametrize("is_kept", [False, True])
def test_everything_is_there_with_an_index(sample, is_kept):
    path = HERE / "version-1.mcap" if is_kept else sample
    found = messages(path)
    assert summary_of(path).chunk_indexes
    assert [one["value"] for one in found["/samples/read_count"][:10]] == list(range(1, 11))
    assert [one["value"] for one in found["/emitted/ticks"]] == [0.0, 0.5, 1.0]
    assert found["/samples/turn"][0]["value"] == {"columns": 2, "elements": [1.0, 0.0, 0.0, 1.0]}
    assert found["/samples/pose"][0]["value"] == {"x": 0.5, "name": "tool", "limits": [-1, 1]}
    edges = found["/samples/edges"][0]
    assert (edges["value"], edges["nulls"]) == ([0.1, None, None, None], ["inf", "-inf", "NaN"])
    assert found["/samples/raw"][0]["nulls"] == ["hex:ff01"]
    assert found["/samples/labs/-4611686018427387905"][0]["value"] == 4611686018427387905
    (call,), (result,), (error,) = found["/calls/twice"], found["/results/twice"], found["/errors"]
    assert call["arguments"] == {"arg1": [1.0, 2.0], "arg2": 2}
    assert (result["id"], result["written"]) == (call["id"], {"arg1": [2.0, 4.0]})
    assert error["id"] == found["/calls/absent"][0]["id"]
    assert [stop["event"] for stop in found["/stops"]][:2] == ["requested", "stopped"]
    assert found["/dropped"][-1] == {"count": 0}


def test_a_killed_recording_opens_as_any_other(tmp_path):
    ran = reus(tmp_path, "-e", RECORD_ON.format("(unix:kill (unix:getpid) 9)"))
    assert ran.returncode == -9
    assert summary_of(tmp_path / "run.mcap").statistics.message_count >= int(ran.stdout) > 400
    assert len(messages(tmp_path / "run.mcap")["/samples/read_angle/0"]) >= 400


def test_a_recording_on_a_full_disk_opens_as_any_other(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    ran = reus(tmp_path, "-e", RECORD_ON.format("(exit)"), preexec_fn=limit)
    assert ran.returncode == 1 and "dropped" in ran.stderr
    assert summary_of(tmp_path / "run.mcap").statistics.message_count == int(ran.stdout)


def test_the_example_in_the_guide_prints_samples(tmp_path):
    guide = (HERE.parents[1] / "docs" / "recording.md").read_text()
    lisp, python = (guide.split(f"```{language}\n")[1].split("```")[0] for language in ("lisp", "python"))
    reus(tmp_path, "-e", lisp, check=True)
    printed = subprocess.check_output([sys.executable, "-c", python], cwd=tmp_path, text=True)
    assert len([float(line) for line in printed.splitlines()]) >= 500


@pytest.mark.parametrize(
    "options",
    [
        {"compression": CompressionType.ZSTD, "chunk_size": 500},
        {"compression": CompressionType.LZ4},
        {"use_chunking": False},
        {
            "index_types": IndexType.NONE,
            "repeat_channels": False,
            "repeat_schemas": False,
            "use_statistics": False,
        },
    ],
)
def test_a_rewritten_file_replays_the_same(sample, tmp_path, options):
    with open(sample, "rb") as source, open(tmp_path / "copy.mcap", "wb") as copy:
        writer, channels = Writer(copy, **options), {}
        writer.start()
        writer.add_attachment(0, 0, "notes.txt", "text/plain", b"not a sample")
        writer.add_message(writer.register_channel("/camera", "cdr", 0), time.time_ns(), b"\0\1", 0)
        for schema, channel, message in NonSeekingReader(source).iter_messages(log_time_order=False):
            if channel.id not in channels:
                schema_id = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.id] = writer.register_channel(
                    channel.topic, "json", schema_id, channel.metadata
                )
            writer.add_message(channels[channel.id], message.log_time, message.data, message.publish_time)
        writer.finish()
    played = [
        reus(tmp_path, "-e", PRINT_REPLAY.format(path), check=True).stdout for path in (sample, "copy.mcap")
    ]
    assert played[0] == played[1]
    assert played[0].count("/samples/") >= 18
