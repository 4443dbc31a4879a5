"""Call anyone's agent, and repeatably: a function, a torch module, or an object with `predict`.

A module is left as it was. Whoever has one has imported torch, so we do not.
"""

import inspect
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from twr_gym.actions import MAX_ACTIONS, Actions
from twr_gym.checks import InputError
from twr_gym.interface import Model

_SB3_KEYWORDS = ("state", "episode_start", "deterministic", "action_masks")
_PER_ENV = (
    "If it takes one observation at a time, pass twr_agents.per_env(factory), where factory() makes one"
)


def predictor(agent: Any) -> Callable[..., Any]:
    predict = getattr(agent, "predict", agent)
    if isinstance(agent, type) or not callable(predict):
        raise InputError(
            f"an agent must be a function or have a predict(observation) method, got {agent!r:.80}"
        )
    return predict


def owner_of(agent: Any) -> Any:
    """The object behind a method or a `partial`, and else the agent itself."""
    return getattr(_unbound(agent), "__self__", _unbound(agent))


def is_sb3_model(agent: object) -> bool:
    """The model itself, or a method of it."""
    return is_instance(owner_of(agent), "stable_baselines3.common.base_class", "BaseAlgorithm")


def _unbound(function: Any) -> Any:
    return _unbound(function.func) if isinstance(function, partial) else function


class Caller:
    """Calls an agent with those of SB3's keywords that it takes, and carries its state along.

    A keyword that the user has bound with `partial` stays as it is. A module's `forward` gets tensors, and
    everything else gets arrays.
    """

    def __init__(self, agent: object) -> None:
        self._predict, self.owner = predictor(agent), owner_of(agent)
        module = self.owner.policy if is_sb3_model(agent) else self.owner
        self._module = module if is_instance(module, "torch.nn", "Module") else None
        self._is_forward = self._module is not None and _unbound(self._predict) in (module, module.forward)
        parameters = self._parameters()
        # The first parameter is the observation, even if it is called `state`.
        self._named = [parameter.name for parameter in parameters[1:]]
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
        bound = self._predict.keywords if isinstance(self._predict, partial) else {}
        taken = [key for key in _SB3_KEYWORDS if takes_any or key in self._named]
        self._keywords = [key for key in taken if key not in bound]
        self.state: Any = None

    def __call__(
        self,
        observations: np.ndarray,
        starts: np.ndarray,
        masks: Callable[[], np.ndarray | None],
        deterministic: bool = True,
    ) -> np.ndarray:
        """What the agent returned for the observations, as an array."""
        offered = {"state": self.state, "episode_start": self._input(starts), "deterministic": deterministic}
        keywords = {
            key: self._input(masks()) if key == "action_masks" else offered[key] for key in self._keywords
        }
        try:
            with nullcontext() if self._module is None else _evaluating(self._module):
                result = self._predict(self._input(observations), **keywords)
        except (TypeError, RuntimeError) as error:
            if not self._drop_refused_keywords(str(error)):
                raise
            return self(observations, starts, masks, deterministic)
        output, self.state = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        if isinstance(output, tuple) and len(output) == 3 and np.ndim(output[0]):  # actions, values, log_prob
            output = output[0]
        return _as_array(output)

    def _parameters(self) -> list[inspect.Parameter]:
        try:
            if self._is_forward:
                return _forward_parameters(self._module)
            return list(inspect.signature(self._predict).parameters.values())
        except ValueError:  # a built-in function
            return []

    def _input(self, array: Any) -> Any:
        wants_tensor = self._is_forward and array is not None
        return _as_tensor(self._module, array) if wants_tensor else array

    def _drop_refused_keywords(self, message: str) -> bool:
        """`**keywords` may be passed on to something that does not take them all."""
        unnamed = [key for key in self._keywords if key not in self._named and "keyword argument" in message]
        refused = [key for key in unnamed if f"'{key}'" in message] or unnamed
        self._keywords = [key for key in self._keywords if key not in refused]
        return bool(refused)


def as_actions(
    output: np.ndarray, rows: int, allowed: Actions | None, hint: str = f". {_PER_ENV}"
) -> np.ndarray:
    """One action per row, from actions or from a score for each. Unknown parts pass as they are."""
    if allowed is None or allowed.parts:
        output = output.reshape(rows, -1) if rows == 1 or output.shape == (rows,) else output
        return output if allowed is None else allowed.checked_rows(output, rows)
    if rows == 1:  # as on a trace; many agents squeeze such a batch
        output = output.reshape(1, -1)
    if output.shape == (rows, allowed.size) and output.dtype.kind in "fiu":
        if np.isnan(output).any():
            raise InputError("an agent's scores must be numbers, got nan")
        output = output.argmax(axis=1)
    elif output.shape == (rows, 1):
        output = output[:, 0]
    elif output.shape != (rows,):
        raise InputError(
            f"for {rows} observations an agent must return {rows} actions or ({rows}, {allowed.size}) "
            f"scores, got {output.dtype} of shape {output.shape}{hint}"
        )
    return allowed.checked_rows(output, rows)


def why_not_of_width(taken: int, model: Model) -> str | None:
    (given,) = model.observation_space().shape
    if taken != given:
        return f"it takes observations of {taken} values, and this scenario gives {given}"
    return None


def why_other_actions(space: spaces.Space[Any], model: Model) -> str | None:
    here = model.allowed_actions().space()
    if isinstance(space, spaces.Discrete) and isinstance(here, spaces.Discrete):
        return None if space.n == here.n else f"it picks among {space.n} actions, and here there are {here.n}"
    return None if space == here else f"its actions are {space}, and here they are {here}"


def one_for_each(actions: np.ndarray, observation: ArrayLike) -> np.ndarray:
    """From a row for each, an action for one observation or for each of a batch."""
    return actions.reshape(np.shape(observation)[:-1] + actions.shape[1:])


def actions_in(masks: np.ndarray | None, output: np.ndarray, rows: int) -> Actions | None:
    """For an agent of ours around one of the user's. Without masks or scores, the environment checks them."""
    if masks is not None:
        return Actions(size) if (size := np.shape(masks)[-1]) else None
    return Actions(output.size // rows if output.size > rows else MAX_ACTIONS)


class EpisodeCaller:
    """Gets an action for each row of a batch, slot after slot of one episode."""

    def __init__(self, agent: object, allowed: Actions) -> None:
        self._call, self._allowed = Caller(agent), allowed
        self._first = True

    def __call__(
        self, observations: np.ndarray, masks: Callable[[], np.ndarray], starts: np.ndarray | None = None
    ) -> np.ndarray:
        """`starts` flags the rows whose episode starts now: by default all in the first slot."""
        starts = np.full(len(observations), self._first) if starts is None else starts
        try:
            output = self._call(observations, starts, masks)
        except Exception as error:
            if (
                self._first
                and not isinstance(error, InputError)
                and isinstance(observations, np.ndarray)
                and self._takes_one(observations[0], masks()[0])
            ):
                raise InputError(
                    f"the agent cannot take a batch of observations ({error!r}). {_PER_ENV}"
                ) from error
            raise
        self._first = False
        return as_actions(output, len(starts), self._allowed)

    @property
    def state(self) -> Any:
        return self._call.state

    def _takes_one(self, observation: np.ndarray, mask: np.ndarray) -> bool:
        try:
            self._call(observation, np.ones(1, dtype=bool), lambda: mask)
        except Exception:
            return False
        return True


@contextmanager
def seeded(seed: int, agent: object = None) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch. They, and those that we know of in `agent`, are
    put back afterwards.
    """
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng(devices=[]))
            torch.default_generator.manual_seed(seed)
        for rng in _own_generators(owner_of(agent)):
            stack.callback(setattr, rng.bit_generator, "state", rng.bit_generator.state)
        yield


def _own_generators(owner: object) -> list[np.random.Generator]:
    """Our agents keep one, and SB3's DQN explores with that of its action space."""
    if isinstance(inner := getattr(owner, "caller", None), Caller):  # a pipeline
        owner = inner.owner
    found = getattr(owner, "_rng", None), getattr(getattr(owner, "action_space", None), "np_random", None)
    return [rng for rng in found if isinstance(rng, np.random.Generator)]


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` without an import: what has not been imported has no instances."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ()))


def _forward_parameters(module: Any) -> list[inspect.Parameter]:
    if schema := getattr(module.forward, "schema", None):  # TorchScript, whose first argument is `self`
        return [inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY) for each in schema.arguments[1:]]
    return list(inspect.signature(module.forward).parameters.values())


@contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """As after `eval()`, which a module may have overridden, and without gradients."""
    modes = [(part, part.training) for part in module.modules() if hasattr(part, "training")]
    try:
        if any(was_training for _, was_training in modes):  # a frozen TorchScript module has no mode
            with suppress(NotImplementedError):  # an exported one cannot change it
                module.eval()
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for part, was_training in modes:  # outer parts come first, and each sets its inner ones
            if part.training != was_training:
                part.train(was_training)


def _as_tensor(module: Any, array: np.ndarray) -> Any:
    """A tensor on the module's device, and of its type if it holds real numbers."""
    tensor = sys.modules["torch"].as_tensor(array)
    like = next((each for each in module.parameters() if each.is_floating_point()), tensor)
    return tensor.to(like) if tensor.is_floating_point() else tensor.to(like.device)


def _as_array(output: Any) -> np.ndarray:
    if is_instance(output, "torch", "Tensor"):
        output = output.detach().cpu()
        output = output.double() if output.is_floating_point() else output  # NumPy has no bfloat16
    array = np.asarray(output)
    # JAX and others bring number types of their own.
    is_foreign = array.dtype.kind == "V" and np.can_cast(array.dtype, np.float64)
    return array.astype(np.float64) if is_foreign else array
