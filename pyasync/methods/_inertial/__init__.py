"""The inertial stochastic subgradient method of Xu, Xu, Yan and Chen."""

from pyasync.methods._inertial._method import Inertial

__all__ = ["Inertial"]
