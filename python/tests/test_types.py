"""The types that the installed package declares are those that it has."""

import subprocess
import sys


def test_the_stubs_match_the_module(tmp_path):
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "vxws._native"], cwd=tmp_path, check=True)


def test_a_program_is_checked_against_them(tmp_path):
    (tmp_path / "program.py").write_text(
        "import vxws\n"
        "with vxws.connect('arm1') as target, target.lease(0.1):\n"
        "    target.set_gain(2.0)\n"
        "    target.gain = next(target.subscribe('gain')).time\n"
        "    target.arm(renew='never')\n"
    )
    command = [sys.executable, "-m", "mypy", "--strict", "program.py"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert report.startswith("program.py:5: error") and "Found 1 error" in report
