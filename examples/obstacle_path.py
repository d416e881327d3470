"""The smoothest path around a round obstacle: a nonconvex constraint on each waypoint."""

import numpy as np

from pyasync import Problem, constraints, executors, losses, methods, solve

WAYPOINTS = 20
origin, goal = np.array([-2.0, 0.0]), np.array([2.0, 0.0])
obstacle, radius = np.array([0.0, -0.2]), 1.0

# The loss is half the sum of the squared legs. Each waypoint is a block of two variables.
legs = np.kron(np.diff(np.eye(WAYPOINTS + 2), axis=0), np.eye(2))
loss = losses.LeastSquares(legs[:, 2:-2], -legs[:, :2] @ origin - legs[:, -2:] @ goal)
clear = constraints.OutsideBall(radius, center=np.tile(obstacle, WAYPOINTS))
problem = Problem(loss, block_size=2, constraints=clear)

# The start must be feasible: a wide arc. So is every iterate, so a run can be cut short safely.
angles = np.linspace(np.pi, 0, WAYPOINTS + 2)[1:-1]
arc = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
result = solve(
    problem, methods.AsyFLEXA(), on=executors.Threads(2), x0=arc.ravel(), max_epochs=10_000
)

path = np.vstack([origin, result.x.reshape(-1, 2), goal])
length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
clearance = np.linalg.norm(path - obstacle, axis=1).min()
print(result)
print(f"length {length:.3f}; the nearest waypoint is {clearance:.6f} from the obstacle's centre")
