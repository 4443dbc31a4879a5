"""What a learner gets: features, shaped rewards and a virtual cap.

Released zips and env specs name these classes here.
"""

from .envs import Recipe, RecipeVecEnv
from .feature_space import FeatureSpace

__all__ = ["FeatureSpace", "Recipe", "RecipeVecEnv"]
