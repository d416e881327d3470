"""Estimators with scikit-learn's interface. Each is also at the top level of `pyasync`."""

from pyasync.estimators._any_path import path
from pyasync.estimators._bilinear_logistic_regression import BilinearLogisticRegression
from pyasync.estimators._cox_regression import CoxRegression
from pyasync.estimators._elastic_net import ElasticNet
from pyasync.estimators._elastic_net_cv import ElasticNetCV
from pyasync.estimators._generalised import GammaRegressor, PoissonRegressor, TweedieRegressor
from pyasync.estimators._group_lasso import GroupLasso
from pyasync.estimators._huber_regression import HuberRegression
from pyasync.estimators._lasso import Lasso
from pyasync.estimators._lasso_cv import LassoCV
from pyasync.estimators._linear_svc import LinearSVC
from pyasync.estimators._logistic_regression import LogisticRegression
from pyasync.estimators._logistic_regression_cv import LogisticRegressionCV
from pyasync.estimators._mcp_regression import MCPRegression
from pyasync.estimators._multitask import MultiTaskElasticNet, MultiTaskLasso
from pyasync.estimators._nmf import NMF
from pyasync.estimators._path import enet_path, lasso_path
from pyasync.estimators._path_cv import PathCV

__all__ = [
    "NMF",
    "BilinearLogisticRegression",
    "CoxRegression",
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "GroupLasso",
    "HuberRegression",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MCPRegression",
    "MultiTaskElasticNet",
    "MultiTaskLasso",
    "PathCV",
    "PoissonRegressor",
    "TweedieRegressor",
    "enet_path",
    "lasso_path",
    "path",
]
