"""Fit the version of the recipe that is asked for."""

from typing import Any

from twr_gym import Scenario
from twr_gym.checks import InputError

from ..legacy import recipe as legacy
from . import fitted


def fit_recipe(
    scenario: Scenario, *, recipe_version: int, masked: bool = False, **keywords: Any
) -> fitted.FittedRecipe:
    if recipe_version == 2 and "cap_backlog" in keywords:
        raise InputError("cap_backlog acts only with recipe_version=1; leave it out")
    return (fitted.fit if recipe_version == 2 else legacy.fit)(scenario, masked=masked, **keywords)
