"""How far a computed cost can lie from the exact one, which every bound must allow for."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats

EPS = float(np.finfo(np.float64).eps)
FLOAT32_SLACK = 1 + 1e-6  # Covers a value that has been through single precision.


@dataclass(frozen=True)
class Rounding:
    """A cost c is off by at most ``relative * c + root * sqrt(c) + absolute``.

    Sums of differences err in proportion to the cost. The other terms come from points that were
    themselves rounded, as unit vectors are, and from formulas that cancel.
    """

    relative: float = 0.0
    root: float = 0.0
    absolute: float = 0.0

    def after(self, earlier: "Rounding") -> "Rounding":
        """With the errors of an earlier step; the factor covers their products."""
        relative, root = self.relative + earlier.relative, self.root + earlier.root
        return Rounding(relative, root, 2 * (self.absolute + earlier.absolute))

    def up_to(self, costs: Floats) -> Floats:
        """The largest error of any cost up to each of these finite ones."""
        return self.relative * costs + self.root * np.sqrt(np.maximum(costs, 0.0)) + self.absolute


@dataclass(frozen=True)
class ArcRounding(Rounding):
    """``absolute`` is the error of a chord, which the arcsine magnifies towards the antipode."""

    radius: float = 1.0

    def up_to(self, costs: Floats) -> Floats:
        angles = np.clip(costs / self.radius, 0.0, np.pi)
        slope = np.maximum(np.cos(angles / 2), np.sqrt(self.absolute) / 2)
        return self.relative * costs + 2 * self.absolute * self.radius / slope


def of_sums(terms: int) -> Rounding:
    return Rounding((terms + 16) * EPS)


def of_squared_chords(terms: int) -> Rounding:
    """For half the squared distance between vectors that were scaled to length one."""
    chord = (terms + 8) * EPS
    return Rounding(of_sums(terms).relative, 2 * chord, chord**2)


def of_quadratic_form(matrix: Floats) -> float | None:
    """The relative error of ``x' M x``, or None if M is too close to singular to have one."""
    scales = np.sqrt(np.abs(matrix.diagonal()))
    if not (scales.all() and np.isfinite(matrix).all()):
        return None
    balanced = matrix / np.outer(scales, scales)
    least = np.linalg.eigvalsh(balanced + balanced.T)[0] / 2
    error = 4 * of_sums(len(matrix)).relative * np.abs(balanced).sum(axis=0).max()
    return float(error / least) if error < 1e-7 * least else None


def fault_among(least: float, most: float, scale: float) -> str | None:
    """What is wrong with computed costs that have these extremes, if anything."""
    if np.isnan(least):
        return "NaN"
    if most == np.inf:
        return "infinity"
    return None if is_residue(least, scale) else "a negative value"


def is_residue(least: float, most: float, eps: float = EPS) -> bool:
    """Whether a negative cost is a zero that was rounded, among costs of up to ``most``.

    ``1 - cos`` in float32 leaves up to 1e-5 whatever the costs. Nothing counts that is a visible
    share of them, or that could be a marker such as -1.
    """
    if eps / 4 <= -least <= 4 * eps:  # The last digit of a 1, where all samples are alike.
        return True
    return -least <= min(max(32 * eps * most, 1e-5), 0.01 * most, 0.1)


def product_margins(dimensions: int, dtype: type) -> tuple[float, float]:
    """What to take off a squared length: a share for rounding, and a little for underflow.

    For points a and b in d dimensions with unit roundoff u, rounding the points, the product and
    the last few operations moves ``|a|^2 + |b|^2 - 2 a.b`` by less than
    ``(d + 24) u (|a|^2 + |b|^2)``, in any order of summation.
    """
    limits: np.finfo = np.finfo(dtype)
    return (dimensions + 24) * 0.51 * float(limits.eps), 8 * dimensions * float(limits.tiny)
