"""Build SB3 models from hyperparameters, and read their policies out as arrays."""

import inspect
from importlib import import_module
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from twr_gym import checks
from twr_gym.checks import InputError

from .hyperparameters import ALGORITHMS, OUR_KEYS, PLAIN, PLAIN_DEFAULTS
from .network import Network

_ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
_POLICY_KEYS = ("net_arch", "n_quantiles", "lstm_hidden_size")
# Arguments that we set, or that take objects and so cannot be stored as data.
_RESERVED = {"policy", "env", "seed", "device", "verbose", "tensorboard_log", "policy_kwargs"}


def build(algo: str, settings: dict[str, Any], env: VecEnv, seed: int) -> BaseAlgorithm:
    """The SB3 model. Unless it is plain, its learning rate falls linearly to zero."""
    recipe, plain = ALGORITHMS[algo.removeprefix(PLAIN)], algo.startswith(PLAIN)
    module, name = recipe["class"].split(":")
    model_class = getattr(import_module(module), name)
    arguments = [
        key
        for key in inspect.signature(model_class).parameters
        if key not in _RESERVED and not key.startswith("_") and not key.endswith(("_class", "_kwargs"))
    ]
    policy_keys = [key for key in _POLICY_KEYS if key in recipe]
    ours = [*PLAIN_DEFAULTS, "activation"] if plain else OUR_KEYS
    checks.known_keys(f"{algo} hyperparameter", settings, [*ours, *policy_keys, *arguments])
    policy_kwargs = {key: settings[key] for key in policy_keys if key in settings}
    if "activation" in settings:
        checks.one_of("activation", settings["activation"], _ACTIVATIONS)
        policy_kwargs["activation_fn"] = _ACTIVATIONS[settings["activation"]]
    keywords = {key: settings[key] for key in arguments if key in settings}
    if not plain:
        keywords["learning_rate"] = LinearSchedule(settings["learning_rate"], 0.0, 1.0)
    try:
        return model_class(
            recipe["policy"], env, policy_kwargs=policy_kwargs, seed=seed, device="cpu", **keywords
        )
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"{name} refuses these hyperparameters: {error}") from None


def export(model: BaseAlgorithm) -> Network:
    """A copy of the part of the policy that picks actions."""
    policy: Any = model.policy
    weights: dict[str, torch.Tensor] = {}
    if hasattr(policy, "action_net"):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        modules = list(policy.q_net.q_net if hasattr(policy, "q_net") else policy.quantile_net.quantile_net)
    for index, layer in enumerate(module for module in modules if isinstance(module, torch.nn.Linear)):
        weight, bias = layer.weight.data.T, layer.bias.data
        if layer is modules[-1]:
            # QR-DQN acts on the mean of its quantiles, which is one linear map; others have one "quantile".
            weight, bias = weight.reshape(len(weight), -1, 3).mean(1), bias.reshape(-1, 3).mean(0)
        weights |= {f"dense{index}.weight": weight, f"dense{index}.bias": bias}
    if lstm := getattr(policy, "lstm_actor", None):
        weights["lstm.weight"] = torch.cat([lstm.weight_ih_l0, lstm.weight_hh_l0], dim=1).T
        weights["lstm.bias"] = lstm.bias_ih_l0 + lstm.bias_hh_l0
    arrays = {name: np.array(tensor.detach().numpy(), order="C") for name, tensor in weights.items()}
    activation = next(name for name, kind in _ACTIVATIONS.items() if kind is policy.activation_fn)
    return Network(arrays, activation, stochastic=hasattr(policy, "action_net"))
