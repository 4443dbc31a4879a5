"""Where a scenario comes from: an id, an environment, a suite, or a part of a trace."""

from dataclasses import replace
from typing import Any

import gymnasium as gym

from twr_gym import Scenario, SystemModel, checks
from twr_gym.checks import InputError
from twr_gym.compiler.reach import snapshot
from twr_gym.interface import AnyModel, Model
from twr_gym.registry import SETTINGS, SYSTEM_ID
from twr_gym.system.model import Level

from ..migrations import with_defaults
from .layers import left_out, names_inside

# Each channel of the suite, with its mean SNRs in dB.
_UNSEEN = (
    ({"kind": "rayleigh"}, ((0, 0), (7, 7), (18, 18), (30, 30), (3, 12), (25, 9), (0, 30), (22, 2))),
    ({"kind": "nakagami", "m": 0.7}, ((12, 12), (27, 6))),
    ({"kind": "nakagami", "m": 2}, ((4, 4), (8, 24))),
    ({"kind": "nakagami", "m": 5}, ((21, 21), (14, 1))),
    ({"kind": "rician", "k_factor": 3}, ((15, 15), (2, 19), (29, 20))),
    ({"kind": "rician", "k_factor": 10}, ((9, 9), (26, 11))),
    ({"kind": "rayleigh", "correlation": 0.6}, ((24, 24), (5, 16))),
    ({"kind": "rayleigh", "correlation": 0.8}, ((28, 13),)),
    ({"kind": "rayleigh", "correlation": 0.9}, ((17, 17),)),
    ({"kind": "rayleigh", "correlation": 0.95}, ((11, 23),)),
)
#: A fixed suite of 24 scenarios with an optimum, on which no shipped agent is trained or tuned.
UNSEEN = tuple(
    Scenario(*snrs, buffer_size=20, channel=channel) for channel, pairs in _UNSEEN for snrs in pairs
)
SUITES = {"unseen": UNSEEN}
# The settings that decide what an action does, beside the size of a user's queue.
SLOT_SETTINGS = "buffer_size", "overflow", "shared_buffer", "rates", "rate_backoff"


def as_model(source: object) -> Model:
    """The scenario or system of such an object, a registered id, or any single, vector or SB3 environment."""
    model = plain_model(source := opened(source))
    if layers := layers_of(source):
        raise InputError(
            f"this needs the model itself, and would leave out {', '.join(layers)}, which can change a "
            "score. Write the change as a twr_gym.SystemModel, which keeps the optimum. For the plain model "
            "pass env.unwrapped, or the scenario or system of a subclass or a batch"
        )
    return model


def opened(source: object) -> object:
    """An id as a scenario if it is ours, and else as the environment that it makes."""
    if isinstance(source, str):
        return Scenario(**SETTINGS[source]) if source in SETTINGS else made(source)
    return source


def layers_of(source: object) -> list[str]:
    return [] if isinstance(source, Model) else left_out(source)


def plain_model(source: object) -> Model:
    """Of what is `opened`, whatever its wrappers are."""
    if isinstance(source, Model):
        return source
    found = _models_in(getattr(source, "unwrapped", source))
    if not found or not isinstance(found[0], Model):
        raise InputError(
            "expected a Scenario, an environment id or a twr-gym environment, or else a SystemModel, "
            f"got {source!r:.80}"
        )
    for index, other in enumerate(found):
        if other is not found[0] and _played(other) != _played(found[0]):
            raise InputError(
                f"environment {index} of this batch has other settings than the first; pass one of them, or "
                "a list of their scenarios"
            )
    return found[0]


def _played(model: Model) -> object:
    return model.to_dict(), snapshot(model.slot, model.arrivals) if isinstance(model, SystemModel) else None


def _models_in(env: Any) -> list[Any]:
    """Asking a worker process for an attribute that it lacks would end it, so its `str` tells which."""
    for name in ("scenario", "system"):
        if hasattr(env, name):
            return [getattr(env, name)]
    if not hasattr(env, "get_attr"):
        return []
    return list(env.get_attr("system" if "SystemEnv" in names_inside(env) else "scenario"))


def as_scenario(source: object) -> Scenario:
    """As `as_model`, for what serves only the relay."""
    model = as_model(source)
    if isinstance(model, SystemModel):
        raise InputError(
            f"this takes only the relay, got the system model {model.name!r}. twr_agents.train and evaluate "
            f"take that, and so does gym.make({SYSTEM_ID!r}, system=system)"
        )
    return model


def as_list(source: Any) -> list[Any]:
    if checks.is_sequence(source) and not len(source):
        raise InputError(f"a list of scenarios needs at least one, got {source!r}")
    return list(source) if checks.is_sequence(source) else [source]


def why_not_like(trained_on: dict[str, Any] | None, model: Model) -> str | None:
    """Why an agent that trained on a system with these stored settings would misread another model."""
    if not (trained_on and "system" in trained_on):
        return None
    for then, now in zip(_outline(trained_on), _outline(model.to_dict()), strict=False):
        if then != now:
            return f"it was trained on {then}, and here it meets {now}"
    return None


def rules_in(settings: dict[str, Any]) -> dict[str, Any]:
    """Those of a relay's stored settings that an agent's features or a baseline hold."""
    settings = with_defaults(settings)
    return {name: settings[name] for name in SLOT_SETTINGS} | {
        "queue": (settings["traffic"] or {}).get("queue")
    }


def why_other_rules(held: dict[str, Any] | None, model: Model, remedy: str) -> str | None:
    """Why an agent that cannot take up other rules than the `held` ones would misplay a model."""
    rules = rules_in(model.to_dict()) if held and isinstance(model, Scenario) else {}
    for name, value in rules.items():
        if held and held[name] != value:
            return f"it is made for {name}={held[name]}, and here that is {value}; {remedy}"
    return None


def _outline(settings: dict[str, Any]) -> list[str]:
    if "system" not in settings:
        return ["the relay"]
    levels = [Level(**each) for each in settings["levels"]]
    sizes = [
        f"{name}: range({int(top) + 1})" if whole else f"{name}: {top:.12g}" for name, top, whole in levels
    ]
    links, actions = len(settings["snr_db"]), ", ".join(settings["actions"])
    parts = (
        f"{links} link{'s' * (links > 1)}",
        f"the levels {{{', '.join(sizes)}}}",
        f"the actions ({actions})",
    )
    return ["a system model", *parts]


def links_of(settings: dict[str, Any]) -> dict[str, Any]:
    """Those of a scenario's stored settings that give the statistics of the links to the relay."""
    return {key: settings[key] for key in ("snr0_db", "snr2_db", "snr_db", "channel") if key in settings}


def are_surely_other(links: dict[str, Any], other: dict[str, Any]) -> bool:
    """A trace or a user's channel may be like any other, and so may two models with equal means."""
    are_models = not {links["channel"]["kind"], other["channel"]["kind"]} & {"trace", "custom"}
    return are_models and any(links.get(key) != other.get(key) for key in ("snr0_db", "snr2_db", "snr_db"))


def made(env_id: str) -> object:
    """An id as `gym.make` takes it: a user's own, or one with its module in front."""
    try:
        return gym.make(env_id)
    except (gym.error.Error, ModuleNotFoundError):
        raise InputError(
            f"unknown environment id {env_id!r}; choose from {', '.join(SETTINGS)}, "
            "or one that you registered"
        ) from None


def training_part(scenario: AnyModel) -> AnyModel:
    """The part to fit on. It differs from the scored one only for a trace."""
    return replace(scenario, channel=scenario.channel_model.training_part())


def scored_part(scenario: AnyModel, lead_in: int | None = None) -> AnyModel:
    """With `lead_in` it starts that many slots before the first scored one; without, at any of them."""
    return replace(scenario, channel=scenario.channel_model.scored_part(lead_in))


def suite(name: str | None) -> tuple[Scenario, ...]:
    if name is None:
        return ()
    checks.one_of("suite", name, SUITES)
    return SUITES[name]
