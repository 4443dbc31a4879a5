"""What a network sees. This is version 2 of the input format: a change to it needs a new version."""
