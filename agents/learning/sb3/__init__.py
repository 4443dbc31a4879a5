"""Users' own Stable-Baselines3 models."""
