"""Estimators with scikit-learn's interface. Each is also at the top level of `pyasync`."""

from pyasync.estimators._bilinear_logistic_regression import BilinearLogisticRegression
from pyasync.estimators._elastic_net import ElasticNet
from pyasync.estimators._elastic_net_cv import ElasticNetCV
from pyasync.estimators._group_lasso import GroupLasso
from pyasync.estimators._lasso import Lasso
from pyasync.estimators._lasso_cv import LassoCV
from pyasync.estimators._linear_svc import LinearSVC
from pyasync.estimators._logistic_regression import LogisticRegression
from pyasync.estimators._mcp_regression import MCPRegression
from pyasync.estimators._nmf import NMF
from pyasync.estimators._path import enet_path, lasso_path

__all__ = [
    "NMF",
    "BilinearLogisticRegression",
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LogisticRegression",
    "MCPRegression",
    "enet_path",
    "lasso_path",
]
