"""An orthonormal basis for the design matrix, in which every fit keeps its digits."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample

#: A moment matrix in the basis is singular if its eigenvalues span more than this.
SINGULAR = 1e-11


def chunks(n: int, width: int) -> Iterator[slice]:
    """Runs of rows short enough that their temporaries stay in the processor's cache."""
    length = max(2**16 // width, 4 * width)
    return (slice(start, start + length) for start in range(0, n, length))


def design_of(values: Array, count: int) -> Array:
    """The ``count`` terms among a regression's values, which follow the response."""
    return values[:, 1 : 1 + count]


def moments(design: Array, weights: Array) -> Array:
    """(p, p): the weighted sum of the rows' outer products."""
    return sum(
        ((design[rows].T * weights[rows]) @ design[rows] for rows in chunks(*design.shape)),
        np.zeros((design.shape[1],) * 2),
    )


def solve(matrices: Array, right: Array) -> Array:
    """Solve symmetric (..., p, p) systems for (..., p, m); NaN for those that are singular."""
    identity = np.eye(matrices.shape[-1])
    usable = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    spectrum = np.linalg.eigvalsh(np.where(usable, matrices, identity))[..., None]
    usable &= spectrum[..., :1, :] > SINGULAR * np.abs(spectrum[..., -1:, :])
    return np.where(usable, np.linalg.solve(np.where(usable, matrices, identity), right), np.nan)


def listed(labels: Sequence[Hashable], chosen: Array) -> str:
    """The chosen terms, for a message."""
    names = [repr(str(labels[j])) for j in np.flatnonzero(chosen).tolist()]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def fitted_exactly(
    design: Array, shares: Array, to_coefficients: Array, labels: Sequence[Hashable]
) -> tuple[tuple[str, ...], Array | None]:
    """A warning for sites whose leverage is one, and (p,) the coefficients that it names.

    ``design`` (m, p) is in an orthonormal basis.
    """
    alone = np.einsum("ij,ij->i", design, design) * shares > 1 - 1e-6
    if not alone.any():
        return (), None
    # The share of each coefficient's variance that comes from those sites.
    effects = design[alone] @ to_coefficients.T
    due = shares[alone] @ effects**2 / np.sum(to_coefficients**2, axis=1)
    named = due >= min(0.05, due.max())
    message = (
        f"{np.count_nonzero(alone)} site(s) are fitted exactly whatever their response, as in "
        "a category with one site. Their error cannot be seen, so the intervals of "
        f"{listed(labels, named)} are too narrow. Merge rare categories."
    )
    return (Diagnostic("sites_fitted_exactly", message),), named


@dataclass(frozen=True, eq=False)
class Basis:
    """New columns ``(design - design[:, pivot] * shift) @ rotation``, orthonormal on one sample.

    Attributes
    ----------
    pivot
        The intercept's column. Without one, ``shift`` and ``unit`` are zero.
    unit
        The coefficients that add one to every fitted value.
    spread
        The root mean square of each shifted column.
    constant, tangled
        Which terms repeat the intercept (or are zero), and which are collinear with others.
    """

    pivot: int
    shift: Array
    unit: Array
    spread: Array
    rotation: Array
    constant: Array
    tangled: Array

    @classmethod
    def of(cls, sample: Sample, count: int) -> "Basis":
        design, shares = design_of(sample.values, count), sample.shares
        n, p = design.shape
        pivot, shift, unit = 0, np.zeros(p), np.zeros(p)
        for j in np.flatnonzero((design[:8] == design[0]).all(axis=0) & (design[0] != 0)):
            if np.all(design[:, j] == design[0, j]):
                pivot, shift, unit[j] = int(j), shares @ design / design[0, j], 1 / design[0, j]
                shift[j] = 0
                break

        def weighted() -> Iterator[Array]:
            for rows in chunks(n, p):
                yield _shifted(design[rows], pivot, shift) * np.sqrt(shares[rows, None])

        gram = sum((part.T @ part for part in weighted()), np.zeros((p, p)))
        offsets = np.abs(shift * design[0, pivot])
        spread = np.sqrt(np.diag(gram))
        # The shift itself is rounded, so a constant column may be left as another constant.
        constant = spread <= 1e-9 * offsets
        for j in np.flatnonzero(constant & (spread > 0)):
            constant[j] = np.ptp(design[shares > 0, j]) <= 1e-14 * offsets[j]
        spread = np.where(constant, np.where(offsets > 0, offsets, 1.0), spread)

        squares, vectors = np.linalg.eigh(gram / np.outer(spread, spread))
        if squares[0] > 1e-9:
            lengths = np.sqrt(squares)
        else:  # The Gram matrix squares the condition number, and has lost these directions.
            root = np.zeros((p, p))
            for part in weighted():
                root = np.asarray(np.linalg.qr(np.vstack([root, part / spread]), mode="r"))
            _, lengths, transposed = np.linalg.svd(root)
            vectors = transposed.T
        null = lengths <= 1e-13 + 4e-16 * ((1 + offsets / spread) @ np.abs(vectors))
        tangled = np.linalg.norm(vectors[:, null], axis=1) > 1e-3
        rotation = vectors / np.where(null, 1.0, lengths) / spread[:, None]
        return cls(pivot, shift, unit, spread, rotation, constant, tangled)

    @classmethod
    def identifying(cls, sample: Sample, labels: Sequence[Hashable]) -> "Basis":
        """The basis of a design that must identify its coefficients."""
        basis = cls.of(sample, len(labels))
        if reason := basis.why_unidentified(labels):
            raise NoSolution(reason)
        return basis

    @property
    def to_coefficients(self) -> Array:
        """(p, p): turns coefficients in the basis into those of the design's own columns."""
        matrix = self.rotation.copy()
        matrix[self.pivot] -= self.shift @ self.rotation
        return matrix

    def from_coefficients(self, coefficients: Array) -> Array:
        """The inverse of ``to_coefficients``."""
        shifted = np.array(coefficients, float)
        shifted[self.pivot] += self.shift @ coefficients
        return np.linalg.solve(self.rotation * self.spread[:, None], shifted * self.spread)

    def apply(self, design: Array) -> Array:
        """(n, p): any rows of a design matrix, in the basis."""
        rotated = np.empty(design.shape)
        for rows in chunks(*design.shape):
            np.matmul(_shifted(design[rows], self.pivot, self.shift), self.rotation, rotated[rows])
        return rotated

    def why_unidentified(self, labels: Sequence[Hashable]) -> str | None:
        """Why the coefficients are not identified, if they are not."""
        if self.constant.any():
            return (
                f"The term(s) {listed(labels, self.constant)} are constant over these sites, so "
                "their effect cannot be estimated. Remove them from the formula."
            )
        if self.tangled.any():
            return (
                f"The terms {listed(labels, self.tangled)} are collinear: one is a combination of "
                "the others. Remove one from the formula, or centre the variables of a polynomial."
            )
        return None


def _shifted(design: Array, pivot: int, shift: Array) -> Array:
    return design - design[:, pivot, None] * shift
