"""Nested dissection (George 1973): cut the effects in two, and eliminate those along the cut after both sides."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from cpueflow.engine.arrangement import Arrangement

_SMALL_FIELD = 200
"""Up to this many values, a dense matrix is quicker than its pieces."""
_SMALL_PIECE = 128
_SHARES = (0.35, 0.5, 0.65)
"""Where cuts are tried along each direction. The one that is shortest for the size of its sides is taken."""
_LONGEST_CUT = 4
"""A cut of more effects than this many times the geometric mean of its sides saves no work."""
_DIRECTIONS = np.array([[1, 0, 1, 1], [0, 1, 1, -1]])


def coordinates(arrangement: Arrangement) -> np.ndarray:
    """Each effect's place along four directions of the plane, and in time. NaN where it has none worth cutting by."""
    places = np.full((arrangement.size, 5), np.nan)
    for _, term, own in arrangement.terms:
        if term.within.coordinates is not None and term.within.size > _SMALL_FIELD:
            places[own, :4] = np.tile(term.within.coordinates @ _DIRECTIONS, (term.across.size, 1))
            if term.timed:
                places[own, 4] = np.repeat(np.arange(term.across.size), term.within.size)
    return places


def dissect(effects: np.ndarray, links: sparse.csr_array, places: np.ndarray) -> Iterator[np.ndarray]:
    """The pieces, in their order of elimination. `links` and `places` are those of all effects."""
    if len(effects) <= _SMALL_PIECE or np.isnan(places[effects]).all():
        yield effects
        return
    own, at = links[effects][:, effects], places[effects]
    at = at[:, ~np.isnan(at).all(0)]
    at, limits = np.tile(at, len(_SHARES)), np.nanquantile(at, _SHARES, axis=0).ravel()
    near = at <= limits
    far = ~near & ~(np.isnan(at) & (own @ near))
    cut = ~far & (own @ far)
    near = ~far & ~cut
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.nan_to_num(cut.sum(0) / np.sqrt(near.sum(0) * far.sum(0)), nan=np.inf)
    if lengths[best := lengths.argmin()] > _LONGEST_CUT:
        yield effects
        return
    yield from dissect(effects[near[:, best]], links, places)
    yield from dissect(effects[far[:, best]], links, places)
    yield effects[cut[:, best]]
