"""The families that a model can have, and the likelihood of each of their parts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Family:
    parts: tuple[str, ...]
    """Names in `likelihoods.LIKELIHOODS`. Of two, the first decides whether a catch is zero."""
    discrete: bool

    @property
    def two_part(self) -> bool:
        return len(self.parts) == 2

    @property
    def inflated(self) -> bool:
        """Whether both parts give zeros, so that they cannot be fitted apart."""
        return self.parts[-1] == "inflated_nb2"


FAMILIES = {
    "gaussian": Family(("gaussian",), discrete=False),
    "binomial": Family(("binomial",), discrete=True),
    "poisson": Family(("poisson",), discrete=True),
    "nb1": Family(("nb1",), discrete=True),
    "nb2": Family(("nb2",), discrete=True),
    "tweedie": Family(("tweedie",), discrete=False),
    "hurdle_nb2": Family(("binomial", "truncated_nb2"), discrete=True),
    "delta_gamma": Family(("binomial", "gamma"), discrete=False),
    "delta_lognormal": Family(("binomial", "lognormal"), discrete=False),
    "zinb2": Family(("binomial", "inflated_nb2"), discrete=True),
}


def part_names(family: str) -> list[str]:
    if family == "zinb2":
        return ["zero inflation", "count"]
    return ["encounter", "positive"] if FAMILIES[family].two_part else ["catch"]
