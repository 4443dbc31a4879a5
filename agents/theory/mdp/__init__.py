"""The solver that only plays a slot: policy iteration on a grid that it chooses itself."""
