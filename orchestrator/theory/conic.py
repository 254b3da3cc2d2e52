"""Small linear matrix inequalities, handed straight to Clarabel.

An affine matrix is an array whose first axis holds its constant term, and then its coefficient
for each unknown. So NumPy's own sums and products build it.
"""

import numpy as np

from network.units import Floats


class Program:
    """A semidefinite program with room for `size` unknowns."""

    def __init__(self, size: int) -> None:
        self._terms, self._used = np.eye(1 + size), 1
        self._required: list[Floats] = []

    def constant(self, matrix: Floats) -> Floats:
        """A known matrix, in the affine form."""
        return self._terms[:, :1, None] * matrix

    def symmetric(self, order: int) -> Floats:
        """A new unknown matrix."""
        rows, columns = np.indices((order, order))
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        first, self._used = self._used, self._used + order * (order + 1) // 2
        return self._terms[:, first + high * (high + 1) // 2 + low]

    def require(self, matrix: Floats) -> None:
        """That this affine matrix be positive semidefinite."""
        self._required.append(matrix)

    def minimise(self, objective: Floats) -> Floats | None:
        """The weights of the terms at the optimum. They are a proposal, and prove nothing."""
        import clarabel
        from scipy.sparse import csc_matrix

        blocks = []
        for matrix in self._required:
            rows, columns = np.tril_indices(matrix.shape[1])
            blocks.append(matrix[:, rows, columns] * np.where(rows == columns, 1, 2**0.5))
        entries, count = np.hstack(blocks), self._used - 1
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-6
        solution = clarabel.DefaultSolver(
            csc_matrix((count, count)),
            objective[1 : self._used],
            csc_matrix(-entries[1 : self._used].T),
            entries[0],
            [clarabel.PSDTriangleConeT(matrix.shape[1]) for matrix in self._required],
            settings,
        ).solve()
        if "Infeasible" in str(solution.status) or not np.isfinite(solution.x).all():
            return None
        return np.concatenate([[1], solution.x, np.zeros(len(entries) - self._used)])
