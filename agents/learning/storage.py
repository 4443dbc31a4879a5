"""Agent folders: `agent.json` beside `weights.npz`. Loading reads numbers and text, and runs no code."""

import hashlib
import io
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np

from twr_gym import ENV_IDS, checks
from twr_gym.channels.factory import restore
from twr_gym.checks import InputError

from .. import migrations
from .._files import as_json, is_taken, read_json, write_folder
from ..families import family_of
from ..scoring.calling import is_sb3_model
from .agent import LearnedAgent
from .inputs import Inputs
from .memory import Memory
from .network import Network
from .pipeline import Pipeline
from .scaling import Scaling

FORMAT, FORMAT_VERSION = "twr-gym agent", 8
PRETRAINED_PREFIX, SB3_PREFIX = "pretrained:", "sb3:"
GENERALIST = "generalist"
SHIPPED = Path(__file__).parents[1] / "pretrained"
_STRUCTURE = ("features", Scaling.key, Memory.key, "network", "sha256")


def save(agent: object, folder: str | Path) -> Path:
    """Write a trained agent to a folder, whole or not at all. Of a trace it keeps a checksum, and no rows.

    Args:
        agent: One from `train` or `load`, or an SB3 model with an MLP policy: live, as `"sb3:PATH"`, or from
            `from_sb3`. It may have trained on raw observations, behind `VecNormalize`, or on our recipe.
        folder: A new or empty folder.

    Returns:
        The folder.

    Raises:
        ValueError: If the folder holds anything, as agents are never overwritten, or if the model cannot be
            converted.
    """
    folder, agent = Path(folder), as_trained(agent)
    if is_taken(folder):
        raise InputError(f"{folder} already exists, and agents are never overwritten; give a new folder")
    network = agent.network
    archives, fields = {"weights.npz": _pack(network.weights)}, asdict(cast(Any, agent.inputs))
    for name, data in agent.inputs.archives().items():
        del fields[name]
        archives |= {f"{name}.npz": data} if data else {}
    content = agent.info | {
        agent.inputs.key: fields,
        "network": network.stored(),
        "sha256": {name: hashlib.sha256(data).hexdigest() for name, data in archives.items()},
    }
    write_folder(folder, {**archives, "agent.json": as_json(FORMAT, FORMAT_VERSION, content)})
    return folder


def as_trained(source: object) -> LearnedAgent:
    """One of our agents as it is, or an SB3 model as one of ours."""
    if isinstance(source, LearnedAgent):
        source.check_up_to_date()
        return source
    if isinstance(source, str) and source.startswith(SB3_PREFIX):
        source = Path(source.removeprefix(SB3_PREFIX)).expanduser()
    elif not (is_sb3_model(source) or isinstance(source, Pipeline)):
        raise InputError(
            f"expected an agent from twr_agents.train or twr_agents.load, an SB3 model or {SB3_PREFIX}PATH, "
            f"got {source!r:.80}; a rule or a network of your own is scored as a function or an ONNX file"
        )
    from .sb3.conversion import converted  # loads torch

    return converted(source)


def load(source: str | Path) -> LearnedAgent:
    """Open a trained agent. It reads only numbers and text, runs no code, and needs no torch.

    Args:
        source: A folder that `save` wrote, or `"pretrained:"` followed by a named id.

    Returns:
        The agent.

    Raises:
        ValueError: If the folder is missing or damaged, or has a newer format.

    Example:
        >>> import twr_agents
        >>> agent = twr_agents.load("pretrained:TwoWayRelayFinite-v0")
        >>> int(agent.predict([4.0, 4.0, 9.0, 9.0])[0])  # with good links and full buffers, the relay sends
        1
    """
    folder = Path(source)
    if str(source).startswith(PRETRAINED_PREFIX):
        env_id = str(source).removeprefix(PRETRAINED_PREFIX)
        checks.one_of("pretrained agent", env_id, ENV_IDS)
        folder = SHIPPED / env_id
    elif folder.suffix == ".zip" and not folder.is_dir():
        raise InputError(
            f"{folder} is a zip, and opening an SB3 zip can run code. If you trust it, give sb3:{folder} "
            "or call twr_agents.from_sb3"
        )
    elif folder.name == "agent.json":
        folder = folder.parent
    if not (folder / "agent.json").is_file():
        inside = ", ".join(str(path.parent) for path in sorted(folder.glob("agents/*/agent.json"))[:8])
        hint = f"; these are: {inside}" if inside else ""
        raise InputError(f"{folder} is not an agent folder, as it has no agent.json{hint}")
    content = read_json(folder / "agent.json", FORMAT, FORMAT_VERSION)
    try:
        return _rebuild(folder, content)
    except KeyError as error:
        raise InputError(f"{folder} is damaged: the entry {error} is missing") from None
    except (ValueError, TypeError, AttributeError, FileNotFoundError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder} is damaged: {error}") from None


def _rebuild(folder: Path, content: dict[str, Any]) -> LearnedAgent:
    def checked(name: str) -> bytes:
        data = (folder / name).read_bytes()
        if hashlib.sha256(data).hexdigest() != content["sha256"][name]:
            raise InputError(f"{name} does not match its checksum in agent.json")
        return data

    def unpack(name: str) -> dict[str, np.ndarray]:
        with np.load(io.BytesIO(checked(name)), allow_pickle=False) as archive:
            return dict(archive)

    settings, scenario = content["scenario"], None
    if not (settings is None and content.get("converted")):
        channel = migrations.trace(content, unpack) or restore(settings["channel"])
        scenario = None if channel is None else family_of(settings).restored(settings, channel)
    weights, info = (
        unpack("weights.npz"),
        {key: value for key, value in content.items() if key not in _STRUCTURE},
    )
    inputs: Inputs
    if kind := next((each for each in (Scaling, Memory) if each.key in content), None):
        inputs = kind(**content[kind.key])
    else:
        predictor = checked("predictor.npz") if "predictor.npz" in content["sha256"] else b""
        inputs = migrations.relay_agent(content["features"] | {"predictor": predictor}, weights)
    network = Network(weights, **content["network"])
    network.check(inputs.size)
    inputs.compiled(network)  # it refuses a network that it could not play
    return LearnedAgent(inputs, network, scenario, info)


def _pack(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()
