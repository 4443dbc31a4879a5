"""Statistics, ranks and the data behind figures."""
