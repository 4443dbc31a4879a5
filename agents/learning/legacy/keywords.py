"""Released hyperparameters that no longer act."""

import warnings
from collections.abc import Mapping
from typing import Any

_RETIRED = {
    "price_discount": "set gamma itself",
    "with_shadowing": "put its values in with_changing_links",
    "cap_backlog": "leave it out, or give recipe_version=1",
}


def without_retired(settings: Mapping[str, Any], recipe_version: object) -> dict[str, Any]:
    retired = [key for key in _RETIRED if key in settings and (key, recipe_version) != ("cap_backlog", 1)]
    for key in retired:
        warnings.warn(f"{key} no longer acts; {_RETIRED[key]}", FutureWarning, stacklevel=5)
    return {key: value for key, value in settings.items() if key not in retired}
