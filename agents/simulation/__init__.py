"""Run an agent on a stream of fades, and count what it moves."""
