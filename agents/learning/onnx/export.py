"""Write a trained agent as one ONNX file."""

import json
from importlib.metadata import version
from pathlib import Path

from twr_gym import Scenario
from twr_gym.checks import InputError

from ..._files import writable_folder, write_file
from ...families import family_of
from ...scenarios.lookup import rules_in
from ..agent import LearnedAgent
from ..storage import FORMAT, FORMAT_VERSION, GENERALIST, PRETRAINED_PREFIX, SHIPPED, as_trained, load
from .runtime import require

# Old enough for most runtimes, and each has the operators that we use in float64.
_OPSET, _IR_VERSION = 17, 8


def export_onnx(agent: object, path: str | Path) -> Path:
    """Write a trained agent as an ONNX file, with its features, its memory and its mask.

    The graph takes a float32 `observation` (batch, n) as the env gives it, and a float32 `state` (batch, m),
    which is zeros when an episode starts. It gives an int64 `action` (batch,) and the `next_state`. An action
    of parts is a row, in float32 if one is real.

    Args:
        agent: Any that `save` takes, a folder, `"pretrained:ID"`, or `make_agent("generalist", env)`.
            The file keeps its rules of a slot, and `agent.under(scenario)` gives it those of another.
        path: A new file whose name ends in `.onnx`.

    Returns:
        The path.

    Raises:
        ValueError: For any other agent, a path that is taken, or without the extra `[onnx]`.
    """
    path, agent = Path(path), opened(agent)
    if path.suffix != ".onnx":
        raise InputError(f"the name of an ONNX file must end in .onnx, got {str(path)!r}")
    if path.exists():
        raise InputError(f"{path} already exists, and agents are never overwritten; give a new file")
    content = _serialised(agent)
    writable_folder(path.parent)
    write_file(path, content)
    return path


def opened(source: object) -> LearnedAgent:
    if isinstance(source, str | Path):
        if source == GENERALIST and not Path(source).exists():
            return load(SHIPPED / GENERALIST).under(Scenario())
        if (
            str(source).startswith(PRETRAINED_PREFIX)
            or Path(source).is_dir()
            or Path(source).name == "agent.json"
        ):
            return load(source)
    return as_trained(source)


def _serialised(agent: LearnedAgent) -> bytes:
    onnx = require("onnx")
    from .graph import FLOAT, Graph, State, Tensor, joined
    from .policy import act

    graph, describe = Graph(), onnx.helper.make_tensor_value_info
    state = State(Tensor(graph, "state"))
    action = act(agent, Tensor(graph, "observation"), state)
    joined(state.written(action), output="next_state")
    graph.keep_only("action", "next_state")
    inputs = [
        describe("observation", FLOAT, ["batch", agent.observation_size]),
        describe("state", FLOAT, ["batch", state.size]),
    ]
    outputs = [
        describe(
            "action",
            FLOAT if agent.network.tops else onnx.TensorProto.INT64,
            ["batch", *(agent.network.space.shape or ())],
        ),
        describe("next_state", FLOAT, ["batch", state.size]),
    ]
    model = onnx.helper.make_model(
        onnx.helper.make_graph(graph.nodes, FORMAT, inputs, outputs, graph.constants),
        opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="twr-gym",
        producer_version=version("twr-gym"),
    )
    settings = agent.fitted_for.to_dict() if agent.fitted_for else agent.info.get("scenario")
    known = settings or agent.inputs.assumed_settings()
    columns, actions = family_of(known).names(known) if known else (None, None)
    metadata = {
        "format": FORMAT,
        "format_version": str(FORMAT_VERSION),
        "scenario": json.dumps(settings),
        "rules": json.dumps(rules_in(known) if known and agent.inputs.holds_rules else None),
        "observation": json.dumps(columns),
        "action": json.dumps(actions),
    }
    onnx.helper.set_model_props(model, metadata)
    return model.SerializeToString()
