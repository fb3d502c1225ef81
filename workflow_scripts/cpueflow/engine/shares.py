"""Splits a problem whose system falls apart, and joins the results again.

Its shares have only some parameters in common, so each is factored and differenced alone, and the cost is their sum.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cpueflow.engine.parameters import Parameter
from cpueflow.engine.problem import LossParameters, Problem
from cpueflow.engine.results import Position, Uncertainty
from cpueflow.engine.rows import Rows
from cpueflow.engine.system import Piece


@dataclass(frozen=True, eq=False)
class _SomeOf:
    """The loss's parameters at these places. The others have no say in the rows that it is asked about."""

    whole: LossParameters
    places: np.ndarray
    parameters: list[Parameter]

    def psi(self, theta: np.ndarray, matrix: sparse.csr_array | None) -> tuple[Any, ...]:
        return self.whole.psi(np.bincount(self.places, theta[: len(self.places)], len(self.whole.parameters)), matrix)

    def gradient(self, slopes: list[np.ndarray], matrix: sparse.csr_array | None) -> np.ndarray:
        return self.whole.gradient(slopes, matrix)[self.places]


@dataclass(frozen=True, eq=False)
class Share:
    problem: Problem
    effects: np.ndarray
    theta: np.ndarray
    """Where its effects and its parameters stand among those of the whole."""

    @property
    def fixed(self) -> np.ndarray:
        return self.effects[self.problem.system.arrangement.fixed]


def split(whole: Problem, start: Position) -> list[tuple[Share, Position]]:
    """A problem that does not fall apart is its own one share."""
    if not whole.system.pieces:
        return [(Share(whole, np.arange(len(start.effects)), np.arange(len(start.theta))), start)]
    shares, parameters = list[Share](), list(whole.parameters)
    for piece in whole.system.pieces:
        shares.append(_share(whole, piece, parameters))
        for place in shares[-1].theta:  # A prior counts once, in the first share that has its parameter.
            parameters[place] = replace(parameters[place], log_prior=None)
    sharers = np.bincount(np.concatenate([share.theta for share in shares]))

    def own_start(share: Share) -> Position:
        steering = None
        if start.steering is not None:
            steering = (start.steering / np.minimum.outer(sharers, sharers))[np.ix_(share.theta, share.theta)]
        return Position(start.effects[share.effects], start.theta[share.theta], start.tilt[share.fixed], steering)

    return [(share, own_start(share)) for share in shares]


def _share(whole: Problem, piece: Piece, parameters: list[Parameter]) -> Share:
    (y, weights, offsets, censored), rows = whole.rows, piece.rows
    fixed = piece.effects[piece.system.arrangement.fixed]
    matrix = None if whole.psi_matrix is None else whole.psi_matrix[rows]
    axes = np.eye(len(whole.of_loss.parameters))
    at_zero = whole.of_loss.psi(np.zeros(len(axes)), matrix)
    of_loss = np.flatnonzero([not np.array_equal(whole.of_loss.psi(axis, matrix), at_zero) for axis in axes])
    places = {parameter.key: place for place, parameter in enumerate(parameters)}
    theta = np.array([*of_loss, *(places[each.key] for each in piece.system.arrangement.parameters)], dtype=int)
    problem = replace(
        whole,
        system=piece.system,
        rows=Rows(y[rows], weights[rows], offsets[:, rows], None if censored is None else censored[rows]),
        of_loss=_SomeOf(whole.of_loss, of_loss, [whole.parameters[place] for place in of_loss]),
        psi_matrix=matrix,
        ridge=whole.ridge[np.ix_(fixed, fixed)],
        anchor=whole.anchor[fixed],
        weak_ridge=whole.weak_ridge[np.ix_(fixed, fixed)],
        kept=whole.kept[fixed],
        parameters=[parameters[place] for place in theta],
        scale=whole.scale[fixed],
        name=", ".join(filter(None, [whole.name, whole.label_names[piece.label]])),
    )
    return Share(problem, piece.effects, theta)


def joined(start: Position, ends: list[tuple[Share, Position]], theta_covariance: np.ndarray | None) -> Position:
    if len(ends) == 1:
        return ends[0][1]
    effects, theta, tilt = (np.zeros(len(each)) for each in (start.effects, start.theta, start.tilt))
    steering, sensitivity = np.zeros((len(theta),) * 2), np.zeros((len(effects), len(theta)))
    conditional, curvature = np.zeros((2, len(tilt), len(tilt)))
    for share, end in ends:
        effects[share.effects], theta[share.theta], tilt[share.fixed] = end.effects, end.theta, end.tilt
        steering[np.ix_(share.theta, share.theta)] += end.steering
        if end.uncertainty:
            block = np.ix_(share.fixed, share.fixed)
            conditional[block], curvature[block] = end.uncertainty.conditional, end.uncertainty.curvature
            sensitivity[np.ix_(share.effects, share.theta)] = end.uncertainty.sensitivity
    known = None if theta_covariance is None else Uncertainty(conditional, curvature, sensitivity, theta_covariance)
    return Position(effects, theta, tilt, steering, sum(end.loglik for _, end in ends), known)
