"""What shared code needs of a kind of model beyond its protocol, with answers that serve any model.

A subclass overrides those that its model's rules let it do better. `families.py` says which model has which.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from twr_gym.checks import InputError
from twr_gym.interface import Model

from .baselines import GENERAL, Baseline
from .evaluation.bounds import References
from .evaluation.exact import measure_exactly
from .evaluation.scores import Comparison, decimals, written
from .families import family_of
from .learning.inputs import Inputs
from .learning.pipeline import LOST_MASKS, Trained
from .scenarios.caching import cached
from .scenarios.survey import survey
from .scoring.measurement import Measurement, Play, measure_figures
from .scoring.protocol import Protocol
from .solver import planner
from .solver.grids import Grids
from .solver.informed import informed_bound
from .solver.optimum import Checked, Optimum, checked, cross_examined, plan, why_not_markov
from .solver.planner import Plan
from .solver.problem import Problem

if TYPE_CHECKING:
    from .learning.training.setup import Setup


_FEW_INPUTS = 12


class Family:
    noun = "a system model"
    baselines: Mapping[str, Baseline] = GENERAL

    def twin_of_optimal(self, model: Any) -> str | None:
        """The baseline that is itself optimal here, if there is one."""
        return None

    # The ceiling.

    advice = (  # where a solve has not converged
        "The usual causes are a top far above any level that occurs, too many levels for a fine grid, and a "
        "reward in a narrow window. With whole levels and thresholds the solve is exact"
    )

    def why_not_solved(self, model: Any, /) -> str | None:
        if model.has_hidden_state:
            return "it needs the hidden state, without which no optimum is known. evaluate gives a bound"
        # Of independent slots no reading, however old, tells anything.
        return (model.channel_model.dependence() and why_not_markov(model)) or _why_too_large(model)

    def plan(self, model: Any, /) -> Plan:
        return planner.planned(Problem(model))

    def optimum(self, model: Any, /) -> Checked:
        return cross_examined(plan(model))

    def within_delay(self, model: Any, max_delay: float, /) -> Optimum:
        raise InputError(
            f"max_delay={max_delay:g} is for the relay; in a system model, let the slot pay a price"
        )

    def references(self, model: Any, protocol: Protocol, /) -> References:
        """No bound checks this solver from outside, so only a converged solve is a ceiling."""
        if self.why_not_solved(model):
            if not model.has_hidden_state and model.csi_delay < 2:
                return References(None, None)
            if isinstance(found := informed_bound(model), str):
                return References(None, None, why_no_optimum=found)
            bound, agent, multipliers = found
            return References(
                None, None, better_informed=bound, informed_agent=agent, multipliers=multipliers or None
            )
        optimum, reason = checked(model)
        if reason:
            return References(None, None, optimum_converged=False, why_no_optimum=reason)
        return References(None, None, optimum.value, optimum.error, multipliers=optimum.multipliers or None)

    def plain_references(self, model: Any) -> References:
        """Those that a table shows where wrappers leave no ceiling."""
        return References(None, None)

    # Scoring.

    def filling_slots(self, model: Any) -> float:
        """Several times the slots in which its finite levels forget their start."""
        rising = [each for each in survey(model).moves if each.rise]
        return max(
            (max(2 * (each.top / each.usual) ** 2, 4 * each.top / each.rise) for each in rising), default=0.0
        )

    def has_settled(self, model: Any, protocol: Protocol) -> bool | None:
        """Whether the warm-up was long enough for `optimal`, or None if only its score can tell."""
        return None

    def least_reward(self, model: Any) -> float:
        return -math.inf

    def measure(
        self,
        model: Any,
        protocol: Protocol,
        play: Play,
        progress: Callable[[float], object] | None,
        is_stepped: bool,
        /,
    ) -> Measurement:
        return measure_figures(model, protocol, play, progress)

    measure_exactly = staticmethod(measure_exactly)

    # What a learner gets.

    recipe_keys: Collection[str] = ("history", "remember_moves")
    has_masks = False

    def kinds(self, models: Sequence[Any]) -> list[str]:
        """The tables of `hyperparameters.toml` that apply. A later one goes before an earlier one."""
        applies = {
            "on_a_system": True,
            "with_many_inputs": models[0].observation_size > _FEW_INPUTS,
            "with_hidden_state": any(each.has_hidden_state for each in models),
            "with_constraints": models[0].constraints,
            "with_real_actions": models[0].allowed_actions().has_real_part,
        }
        return [kind for kind in applies if applies[kind]]

    def setup(
        self, models: Sequence[Any], algo: str, settings: dict[str, Any], seed: int, start: Inputs | None
    ) -> "Setup":
        from .learning.training.general import general_setup  # loads torch

        return general_setup(models, algo, settings, seed, start)

    def reward_unit(self, model: Any) -> float:
        """In which the rewards of several models are added up."""
        return survey(model).usual_reward

    # An SB3 model that has stored raw observations of this family.

    may_resize = False  # whether its agents also serve other tops of the levels

    def masked_inputs(self, model: Any) -> Inputs:
        raise InputError(LOST_MASKS)

    def is_one_frame(self, trained: Trained) -> bool:
        """Whether bounds that could be those of several frames are those of one."""
        return False

    def follows(self, before: np.ndarray, seen: np.ndarray) -> bool | None:
        """Whether some row is what a slot leaves after the one `before`, if that can be told."""
        return None

    # Stored settings.

    def rules_in(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Those that an agent's features or a baseline hold."""
        return {}

    def names(self, settings: dict[str, Any]) -> tuple[list[str], list[str]]:
        """Of the observation's columns, and of the actions."""
        links, levels = _visible(settings)
        return [*(f"C{link}" for link in links), *(each["name"] for each in levels)], _action_names(settings)

    def restored(self, settings: dict[str, Any], channel: object) -> Any:
        """The model, if the settings say all of it. The `channel` is theirs."""
        return None

    def describe_stored(self, settings: dict[str, Any], other: Model) -> str:
        here = other.to_dict()
        changed = [
            f"{key}={settings.get(key)}"
            for key in settings | here
            if settings.get(key) != here.get(key)
            and key in (*settings, "constraints", "hidden", "seen_links")
        ]
        return ", ".join([settings["system"], *changed])

    def why_not_like(self, settings: dict[str, Any], model: Model) -> str | None:
        """Why an agent that trained with these would misread a model."""
        other = family_of(model)
        parts = (
            zip(_outline(settings), _outline(model.to_dict()), strict=True)
            if other is self
            else [(self.noun, other.noun)]
        )
        return next(
            (f"it was trained on {then}, and here it meets {now}" for then, now in parts if then != now), None
        )

    # Notes beside a table.

    def shows_twin(self, comparison: Comparison) -> bool:
        """Whether the row of `optimal` only repeats that of its twin."""
        return False

    def about_ceiling(self, comparison: Comparison, it: str) -> list[str]:
        """Sentences that start with `it`, unless the ceiling is the solver's optimum."""
        agent, value = (
            comparison.references.informed_agent,
            written(comparison.ceiling or 0.0, decimals(comparison)),
        )
        return [f"{it} is an upper bound, {value}: the optimum of {agent}."] if agent else []

    def headlines(self, comparison: Comparison) -> list[str]:
        skipped = comparison.skipped.items()
        return [
            f"{agent} is left out: {reason}." for agent, reason in skipped if agent in ("planner", "greedy")
        ]

    def background(self, comparison: Comparison) -> list[str]:
        return []


@cached
def _why_too_large(model: Model) -> str | None:
    return survey(model).too_many_ways or Grids.of(Problem(model)).why_too_large()


def _visible(settings: dict[str, Any]) -> tuple[Sequence[int], list[dict[str, Any]]]:
    levels = [each for each in settings["levels"] if each["name"] not in settings.get("hidden", ())]
    return settings.get("seen_links", range(len(settings["snr_db"]))), levels


def _action_names(settings: dict[str, Any]) -> list[str]:
    return [each if isinstance(each, str) else each["name"] for each in settings["actions"]]


def _outline(settings: dict[str, Any]) -> list[str]:
    def size(name: str, top: float, is_whole: bool) -> str:
        return f"{name}: range({int(top) + 1})" if is_whole else f"{name}: {top:.12g}"

    seen, visible = _visible(settings)
    links, levels = len(seen), ", ".join(size(**each) for each in visible)
    actions = ", ".join(each if isinstance(each, str) else size(**each) for each in settings["actions"])
    return [f"{links} link{'s' * (links != 1)}", f"the levels {{{levels}}}", f"the actions ({actions})"]
