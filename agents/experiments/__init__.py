"""Whole experiments: jobs, the pools that run them, and their stores."""
