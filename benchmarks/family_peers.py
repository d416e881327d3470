"""Each peer as a function of a `Fit` and a tolerance, which gives coefficients and intercepts."""

from typing import Any

import numpy as np

from benchmarks.contenders import CORES, ENOUGH
from benchmarks.family_problems import DELTA, EPS, FOLDS, L1_SHARE, POWERS, Fit
from benchmarks.problems import GROUP


def approach(fit: Fit) -> np.ndarray:
    """Solvers that are made for paths reach one alpha faster by way of a few larger ones."""
    return fit.alpha * 2.0 ** np.arange(3, -1, -1)


def adelie(fit: Fit, tol: float | None) -> Any:
    import adelie

    X, y = adelie.matrix.dense(np.asfortranarray(fit.X), n_threads=CORES), fit.y
    options: dict[str, Any] = {"n_threads": CORES, "progress_bar": False}
    if fit.kind == "cv":
        family = adelie.glm.binomial(y)
        found = adelie.cv_grpnet(X, family, min_ratio=EPS, n_folds=FOLDS, seed=0, **options)
        return found.fit(X, family, **options)
    alphas, tasks = approach(fit), y.shape[1] if fit.kind == "tasks" else 1
    if fit.kind == "cox":
        family, options["intercept"] = adelie.glm.cox(0 * y[:, 0], *y.T.copy()), False
    elif fit.kind == "tasks":
        # Its loss is a mean over the tasks too.
        family, options["penalty"] = adelie.glm.multigaussian(y), np.full(fit.X.shape[1], 1 / tasks)
    else:
        family = adelie.glm.poisson(y)
    options |= {"tol": tol**2, "irls_tol": tol**2, "early_exit": False}
    state = adelie.grpnet(X, family, lmda_path=alphas, **options)
    return state.betas[-1].toarray().reshape(-1, tasks).T.squeeze(), state.intercepts[-1]


def glmnet(fit: Fit, tol: float | None) -> Any:
    import glmnet
    import pandas as pd
    from glmnet.paths.fastnet import FastNetControl

    if fit.kind == "cv":
        model = glmnet.LogNet(lambda_min_ratio=EPS, standardize=False).fit(fit.X, fit.y)
        return model.cross_validation_path(fit.X, fit.y, cv=FOLDS, n_jobs=CORES)
    kind = {"poisson": glmnet.FishNet, "cox": glmnet.CoxNet, "tasks": glmnet.MultiGaussNet}
    y = pd.DataFrame(fit.y, columns=["event", "status"]) if fit.kind == "cox" else fit.y
    control = FastNetControl(thresh=tol**2, fdev=0)
    model = kind[fit.kind](lambda_values=approach(fit), standardize=False, control=control)
    model.fit(fit.X, y)
    return model.coefs_[-1].T, model.intercepts_[-1]


def glum(fit: Fit, tol: float | None) -> Any:
    import glum

    if fit.kind == "cv":
        options = {"l1_ratio": 1.0, "min_alpha_ratio": EPS, "cv": FOLDS}
        return glum.GeneralizedLinearRegressorCV(family="binomial", **options).fit(fit.X, fit.y)
    family = {1: "poisson", 2: "gamma"}.get(power := POWERS[fit.kind], f"tweedie({power})")
    options = {"alpha": fit.alpha, "l1_ratio": float(fit.kind != "ridge"), "gradient_tol": tol}
    model = glum.GeneralizedLinearRegressor(family=family, link="log", **options).fit(fit.X, fit.y)
    return model.coef_, model.intercept_


def scikit_learn(fit: Fit, tol: float | None, solver: str = "lbfgs") -> Any:
    from sklearn import linear_model

    if fit.kind == "cv":
        Cs = 1 / (len(fit.y) * fit.alpha * np.geomspace(1, EPS, 100))
        options = {"l1_ratios": [1.0], "solver": "liblinear", "cv": FOLDS, "n_jobs": CORES}
        return linear_model.LogisticRegressionCV(Cs=Cs, **options).fit(fit.X, fit.y)
    if fit.kind == "tasks":
        model = linear_model.MultiTaskLasso(fit.alpha)
    else:
        model = linear_model.PoissonRegressor(alpha=fit.alpha, solver=solver)
    model.set_params(tol=tol, max_iter=ENOUGH).fit(fit.X, fit.y)
    return model.coef_, model.intercept_


def skglm(fit: Fit, tol: float | None) -> Any:
    import skglm
    from skglm import datafits, penalties, solvers
    from skglm.utils.data import grp_converter

    penalty, width = penalties.L1(fit.alpha), fit.X.shape[1]
    if fit.kind == "cox":
        return skglm.CoxEstimator(fit.alpha, 1.0, tol=tol).fit(fit.X, fit.y).coef_, 0.0
    if fit.kind == "tasks":
        model = skglm.MultiTaskLasso(fit.alpha, tol=tol)
    elif fit.kind == "groups":
        indices, starts = grp_converter(GROUP, width)
        shares = np.full(len(starts) - 1, 1 - L1_SHARE), np.full(width, L1_SHARE)
        model = skglm.GeneralizedLinearEstimator(
            datafits.QuadraticGroup(starts, indices),
            penalties.WeightedL1GroupL2(fit.alpha, *shares, starts, indices),
            solvers.GroupBCD(tol=tol, ws_strategy="fixpoint"),
        )
        # This penalty fails beside an intercept.
        means = fit.X.mean(axis=0)
        coef = model.fit(fit.X - means, fit.y - fit.y.mean()).coef_
        return coef, fit.y.mean() - means @ coef
    elif fit.kind == "huber":
        solver = solvers.AndersonCD(tol=tol, fit_intercept=True)
        model = skglm.GeneralizedLinearEstimator(datafits.Huber(DELTA), penalty, solver)
    else:
        datafit = datafits.Poisson() if fit.kind == "poisson" else datafits.Gamma()
        model = skglm.GeneralizedLinearEstimator(datafit, penalty, solvers.ProxNewton(tol=tol))
    model.fit(fit.X, fit.y)
    return model.coef_, model.intercept_


PEERS = {
    "glmnet": (glmnet, ["poisson", "cox", "tasks", "cv"]),
    "adelie": (adelie, ["poisson", "cox", "tasks", "cv"]),
    "scikit-learn": (scikit_learn, ["ridge", "tasks", "cv"]),
    "scikit-learn, Newton": (lambda *it: scikit_learn(*it, "newton-cholesky"), ["ridge"]),
    "skglm": (skglm, ["poisson", "gamma", "huber", "cox", "tasks", "groups"]),
    "glum": (glum, [*POWERS, "cv"]),
}
