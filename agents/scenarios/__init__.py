"""What follows from a scenario alone: where it comes from, its seeds, and the distribution of its links."""
