"""No public name, and no method that a subclass may override, goes away."""

import pkgutil
from importlib import import_module

import numpy as np
import pytest

import twr_agents
import twr_gym
from helpers import STORED_FILES
from twr_gym.channels import Fading


def public_names():
    packages = twr_gym, twr_agents
    inner = [
        each.name for top in packages for each in pkgutil.walk_packages(top.__path__, f"{top.__name__}.")
    ]
    for module in [*packages, *(import_module(name) for name in inner if not name.endswith("__main__"))]:
        for name in getattr(module, "__all__", ()):
            yield f"{module.__name__}.{name}"
            for kind in getattr(getattr(module, name), "__mro__", ()):
                members = [*vars(kind), *getattr(kind, "__annotations__", ())] * kind.__module__.startswith(
                    "twr_"
                )
                yield from (
                    f"{module.__name__}.{name}.{each}" for each in members if not each.startswith("_")
                )


def test_the_list_of_public_names_is_whole_and_none_has_gone():
    """Add a new name to the list. Never take one out."""
    assert set(public_names()) == set((STORED_FILES / "public_names.txt").read_text().split())


def test_the_hooks_of_release_0_4_act_and_can_be_read():
    with pytest.warns(DeprecationWarning, match="is now called"):

        class Old(Fading):
            wanders = True

            @property
            def memory_slots(self):
                return 3 * super().memory_slots

            def chance_to_carry(self, mean_snr, seen, rates, delay):
                return super().chance_to_carry(mean_snr, seen, rates, delay) / 2

            def law(self, mean_snr, draw):
                return "mine"

    old, rate = Old(), np.array([1.0])
    with pytest.warns(DeprecationWarning, match="is now called"):
        assert old.has_shadowing and old.fading_time_constant == 3 and old.distribution(None, None) == "mine"
        assert old.success_probability(10, rate, rate, 1) == pytest.approx(np.exp(-0.1) / 2)
        assert Fading(correlation=0.5).memory_slots == 2 and not Fading().wanders
