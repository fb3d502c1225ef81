"""Random streams that depend on what they are for, never on the order of work."""

import numpy as np

from cpueflow.core.files import digest


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """The generator for one purpose, such as `stream(seed, fleet, "bootstrap", 17)`."""
    return np.random.default_rng(int(digest([seed, *purpose])[:32], 16))
