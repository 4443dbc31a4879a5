"""The compiled code from a copy of the package, which a test may edit or leave without a cache folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import twr_gym

# U0 sends, and the relay broadcasts.
CODE = """
import numpy as np, twr_gym
envs = twr_gym.TwoWayRelayVectorEnv(1, channel=twr_gym.TraceChannel([0], [0]))
envs.reset()
print([envs.step(np.array([action]))[1][0] for action in (0, 1)][-1])
"""


@pytest.fixture
def copy(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(twr_gym.__file__).parent, tmp_path / "twr_gym", ignore=ignore)


def start(copy, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", CODE], cwd=copy.parent, env=inherited | variables, **pipes)


def test_workers_share_a_cache_that_an_edit_to_the_slot_outdates(copy):
    together = [process.communicate() for process in [start(copy), start(copy)]]
    assert [out for out, _ in together] == ["1.0\n"] * 2
    assert any(errors.count("compiling") == 1 for _, errors in together)
    assert start(copy).communicate() == ("1.0\n", "")
    slot = copy / "model" / "slot.py"
    source = slot.read_text(encoding="utf-8")
    slot.write_text(
        source.replace("return capacity if capacity < level else level", "return level / 4"), "utf-8"
    )
    assert start(copy).communicate()[0] == "0.25\n"


def test_it_runs_where_no_folder_is_writable(copy):
    # Permissions do not stop root, but a file in the place of each cache folder does.
    for folder in [copy, *(path for path in copy.iterdir() if path.is_dir())]:
        (folder / "__pycache__").touch()
    nowhere = str(copy / "__pycache__")
    assert start(copy, HOME=nowhere, XDG_CACHE_HOME=nowhere).communicate()[0] == "1.0\n"
    assert not list(copy.parent.rglob("*.nbi"))
