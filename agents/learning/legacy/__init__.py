"""What only the agents, zips and keywords of releases up to 0.5 need. What it computes never changes."""
