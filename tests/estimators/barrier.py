"""An optimum that no column's units can hide: Newton's method on a log barrier, in NumPy alone.

Each norm and hinge is smoothed by its cone's barrier, of weight `mu`, which costs at most `2 mu`.
Steps come from a QR factor of the Hessian's root, so its condition number is never squared.
"""

import numpy as np
from scipy import linalg, special


def optimum(objective, accuracy=1e-8):
    """The coefficients and intercepts that minimise a `reference.Objective`."""
    if objective.kind == "LogisticRegression":
        return _Barrier(objective, objective.Y).minimise(accuracy)
    found = [_Barrier(objective, y[:, None]).minimise(accuracy) for y in objective.Y.T]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _smoothed(size, mu):
    """For `size` ≥ 0 itself: the value, the slope over `size`, and the curvature."""
    root = np.hypot(1, size / mu)
    return mu * (root - np.log1p(root)), 1 / (mu * (1 + root)), 1 / (mu * root * (1 + root))


class _Barrier:
    def __init__(self, objective, Y):
        self.of, self.Y = objective, Y
        self.free = objective.model.fit_intercept and objective.kind != "LinearSVC"
        self.centres = objective.X.mean(0) * self.free
        self.A = np.column_stack([objective.X - self.centres, np.ones((len(Y), int(self.free)))])

    def minimise(self, accuracy):
        V, p = np.zeros((self.Y.shape[1], self.A.shape[1])), len(self.centres)
        terms = V.size + len(self.Y) * (getattr(self.of.model, "loss", "") == "hinge")
        mu = self.expand(V, 1e-100)[0] / terms
        for _ in range(60):
            V = self.centre(V, mu)
            if mu * terms < accuracy * self.expand(V, 1e-100)[0]:
                break
            mu /= 5
        return V[:, :p], V[:, p:].sum(1) - V[:, :p] @ self.centres

    def centre(self, V, mu):
        for _ in range(200):
            value, gradient, root = self.expand(V, mu, derivatives=True)
            units = 1 / np.maximum(np.linalg.norm(root, axis=0), 1e-150)
            # A multinomial loss is flat along shifts that the classes share: they need more ridge.
            shifts = np.tile(np.eye(V.shape[1]), len(V)) * units * (len(V) > 1)
            shifts *= 1e-8 / np.maximum(shifts.max(1, keepdims=True), 1e-300)
            R = np.linalg.qr(np.vstack([root * units, shifts, 1e-13 * np.eye(len(units))]), "r")
            step = -units * linalg.cho_solve((R, False), units * gradient.ravel())
            step, fall = step.reshape(V.shape), -step @ gradient.ravel()
            lengths = 0.5 ** np.arange(60 * (fall > 0.01 * mu))
            descends = (
                t for t in lengths if self.expand(V + t * step, mu)[0] < value - t * fall / 4
            )
            if not (length := next(descends, 0)):
                break
            V = V + length * step
        return V

    def expand(self, V, mu, derivatives=False):
        """The value; with the gradient, and a matrix whose Gram matrix is the Hessian."""
        of, p = self.of, len(self.centres)
        value, slopes, roots = self.rows(self.A @ V.T, mu)
        W, norms = V[:, :p], of.norms(V[:, :p])
        smooth, across, along = _smoothed(of.l1 * norms, mu)
        value += np.sum(smooth + of.l2 * norms**2 / 2)
        if not derivatives:
            return (value,)
        across, along = ((of.l1**2 * each + of.l2)[:, of.group_of] for each in (across, along))
        gradient = slopes.T @ self.A
        gradient[:, :p] += across * W
        blocks = np.zeros((len(V), p, V.shape[1]))
        for k, unit in enumerate(W / np.maximum(norms[:, of.group_of], 1e-300)):
            radial = np.outer(unit, unit) * (of.group_of[:, None] == of.group_of)
            blocks[k, :, :p] = across[k] ** 0.5 * (np.eye(p) - radial) + along[k] ** 0.5 * radial
        of_rows = np.einsum("ikl,ij->iklj", roots, self.A).reshape(-1, V.size)
        return value, gradient, np.vstack([of_rows, linalg.block_diag(*blocks)])

    def rows(self, Z, mu):
        """The loss, its slopes in `Z`, and a root of each row's Hessian."""
        Y, shares = self.Y, self.of.shares
        if Y.shape[1] > 1:
            P = special.softmax(Z, axis=1)
            margins = Z - Z[Y > 0][:, None]
            values = np.logaddexp(0, special.logsumexp(np.where(Y > 0, -np.inf, margins), axis=1))
            slopes = np.where(Y > 0, -(P * (Y < 0)).sum(1, keepdims=True), P)
            roots = np.sqrt(shares * P)[:, :, None] * (np.eye(Y.shape[1]) - P[:, None, :])
            return shares[:, 0] @ values, shares * slopes, roots
        short = 1 - Y * Z
        if self.of.kind == "LogisticRegression":
            wrong = special.expit(-Y * Z)
            terms = np.logaddexp(0, -Y * Z), -Y * wrong, wrong * special.expit(Y * Z)
        elif self.of.kind != "LinearSVC":
            terms = (Z - Y) ** 2 / 2, Z - Y, np.ones_like(Z)
        elif self.of.model.loss == "squared_hinge":
            terms = np.maximum(short, 0) ** 2, -2 * Y * np.maximum(short, 0), 2.0 * (short > 0)
        else:
            half = shares * short / 2
            root = np.hypot(mu, half)
            above = np.where(half < 0, mu**2 / (root + abs(half)), root + half)
            value = np.sum(above - mu * np.log1p(root / mu))
            curvatures = (shares / 2) ** 2 * _smoothed(abs(half), mu)[2]
            slopes = -Y * shares / 2 * (above + mu) / (root + mu)
            return value, slopes, np.sqrt(curvatures)[:, :, None]
        values, slopes, curvatures = (shares * term for term in terms)
        return values.sum(), slopes, np.sqrt(curvatures)[:, :, None]
