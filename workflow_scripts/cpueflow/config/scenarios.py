"""The scenarios that `simulate` may name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Awkwardness:
    """The strength of each thing that parts catch rates from abundance. Effects are on the log scale."""

    drift: float = 0.1
    """The standard deviation of each year's departure from the lasting map of density."""
    contraction: float = 0
    """How strongly the last year's effort is drawn to the best grounds."""
    target_effect: float = 0.2
    target_shift: float = 0
    """How far the choice of target moves from deep gear to shallow."""
    vessel_sd: float = 0.1
    vessel_gain: float = 0
    """How much better a new vessel is than the one that it replaces."""
    silent_trips: float = 0
    """The share of the last year's trips that report no sharks."""
    trip_sd: float = 0
    lapsing: float = 0
    """The share of the vessels that, from some year on, report only some of their sharks."""
    target_hidden: bool = False
    """Whether only the catch of other species shows the target."""
    movement: float = 0
    """How far density tilts from the south to the north over the years, while the fleet stays."""
    regional_fall: float = 0
    """How much further the east falls than the west."""
    westward: float = 0
    """How strongly the fleet keeps to the west."""
    hooks_gain: float = 0
    rarity: float = 1
    """The catch rate is divided by this."""
    patchiness: float = 1
    """The lasting differences in density are multiplied by this."""
    leaving: float = 0
    """The share of the ground, the best of it, that the fleet has left by the middle year."""


SCENARIOS = {
    "plain": Awkwardness(),
    "contraction": Awkwardness(contraction=3),
    "target_shift": Awkwardness(target_effect=1, target_shift=2),
    "better_vessels": Awkwardness(vessel_sd=0.2, vessel_gain=0.6),
    "under_reporting": Awkwardness(silent_trips=0.5),
    "trip_correlation": Awkwardness(trip_sd=0.6),
    "mixed": Awkwardness(drift=0.3, contraction=1.5, target_effect=0.7, target_shift=1, vessel_sd=0.3, vessel_gain=0.2),
    "partial_reporting": Awkwardness(lapsing=0.5),
    "unrecorded_target": Awkwardness(target_effect=1, target_shift=2, target_hidden=True),
    "moving_stock": Awkwardness(movement=2, contraction=1),
    "rising_hooks": Awkwardness(hooks_gain=0.8, rarity=3),
    "regional_trends": Awkwardness(regional_fall=1, westward=1.2),
    "rare_species": Awkwardness(rarity=35),
    "abandoned_grounds": Awkwardness(drift=0.4, patchiness=2.5, leaving=0.25),
    "everything": Awkwardness(
        drift=0.2,
        contraction=1.5,
        target_effect=0.7,
        target_shift=1,
        vessel_sd=0.2,
        vessel_gain=0.4,
        silent_trips=0.3,
        trip_sd=0.3,
        lapsing=0.3,
        target_hidden=True,
        movement=1,
        regional_fall=0.5,
        westward=0.6,
        hooks_gain=0.4,
    ),
}
