"""Kernels in a small package of their own, which a test may edit, damage or leave without a cache folder."""

import os
import subprocess
import sys

import pytest

FILES = {
    "constants.py": "SHARE = 1.0\n",
    "rule.py": "from constants import SHARE\nfrom twr_gym.compiler import compilable\n"
    "@compilable\ndef rule(x):\n    return x * SHARE\n",
    "entry.py": "import rule\nfrom twr_gym.compiler import Kernel\n"
    "@Kernel\ndef entry(x):\n    return rule.rule(x)\n",
}
CALL = "import entry; print(entry.entry(1.0))"
FORK = """
import multiprocessing, sys, threading, time, entry
threading.Thread(target=entry.entry, args=(1.0,)).start()
while "numba" not in sys.modules:
    time.sleep(0.01)
child = multiprocessing.get_context("fork").Process(target=entry.entry, args=(1.0,))
child.start()
child.join(100)
print(child.exitcode)
child.kill()
"""


@pytest.fixture
def home(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def run(home, code=CALL, **variables):
    """What it printed, and whether it compiled."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    words = [sys.executable, "-B", "-c", code]
    done = subprocess.run(words, cwd=home, env=inherited | variables, capture_output=True, text=True)
    return done.stdout.strip(), "compiling" in done.stderr


@pytest.mark.slow
def test_an_edit_after_the_import_leaves_no_wrong_rules_and_no_old_files(home):
    edit = "import entry, pathlib; pathlib.Path('constants.py').write_text('SHARE = 0.25');"
    assert run(home, edit + CALL) == ("1.0", True)
    assert [run(home), run(home)] == [("0.25", True), ("0.25", False)]
    assert len(list(home.glob("__pycache__/*.nbc"))) == 1


@pytest.mark.slow
def test_damaged_machine_code_is_never_run_and_the_cache_is_mended(home):
    run(home)
    (file,) = home.glob("__pycache__/*.nbc")
    data = file.read_bytes()
    file.write_bytes(data[:200] + bytes(300) + data[500:])
    assert [run(home), run(home)] == [("1.0", True), ("1.0", False)]


def test_it_runs_where_no_folder_is_writable(home):
    # Permissions do not stop root, but a file in the place of each cache folder does.
    (nowhere := home / "__pycache__").touch()
    assert run(home, HOME=str(nowhere), XDG_CACHE_HOME=str(nowhere)) == ("1.0", True)
    assert not list(home.rglob("*.nbi"))


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_a_compile_finishes(home):
    assert run(home, FORK)[0] == "0"
