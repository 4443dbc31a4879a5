"""Fit the version of the recipe that is asked for."""

from typing import Any

from twr_gym import Scenario

from ..legacy import recipe as legacy
from . import fitted


def fit_recipe(
    scenario: Scenario, *, recipe_version: int, masked: bool = False, **keywords: Any
) -> fitted.FittedRecipe:
    return (fitted.fit if recipe_version == 2 else legacy.fit)(scenario, masked=masked, **keywords)
