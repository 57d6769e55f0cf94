"""Real daemons, with a compiled driver. `vxwserv` and `reus` come from the PATH."""

import contextlib
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
import vxws

# Long enough for a busy machine. Only a hang reaches it.
PATIENCE = 60


def compile_library(source, library, *flags):
    subprocess.run(["cc", "-shared", "-fPIC", *flags, source, "-o", library], check=True)
    return library


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    library = tmp_path_factory.mktemp("driver") / "driver.so"
    return compile_library(Path(__file__).with_name("driver.c"), library, "-g")


@pytest.fixture
def spawn():
    """Starts processes that end with the test."""

    def start(*command, **options):
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options))
        stack.callback(process.kill)
        return process

    # A shell starts a background job with SIGINT ignored, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.ExitStack() as stack:
        yield start


@pytest.fixture
def serve(spawn, driver):
    """Starts a daemon, and gives its port."""

    def start(*flags, library=driver):
        safety = ["--on-stop", "halt", "--stop-timeout", "30", "--read-only", "read_*"]
        daemon = spawn("vxwserv", "--port", "0", "--load", library, *safety, *flags)
        return int(daemon.stdout.readline().split()[1])

    return start


@pytest.fixture
def port(serve):
    return serve()


@pytest.fixture
def target(port):
    with vxws.connect(port=port, timeout=PATIENCE) as connection:
        yield connection


@pytest.fixture
def program(spawn, port):
    """Starts a Python program, which has `target` and `port`."""

    def start(text, *flags):
        opening = f"import os, signal, sys, threading, time, vxws\nport = {port}\n"
        opening += f"target = vxws.connect(port=port, timeout={PATIENCE})\n"
        pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
        return spawn(sys.executable, "-u", *flags, "-c", opening + textwrap.dedent(text), **pipes)

    return start
