from results.own_law import own_law  # noqa: F401
