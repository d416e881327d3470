"""How far below the real stability limit each theorem sits: the table in docs/theory.md.

Run `python benchmarks/stable_steps.py`. It simulates, so the result is the same on any machine.
"""

import numpy as np

from pyasync import Problem, losses, theory

ORDER = 200
LAWS = {
    "Poisson(3)": theory.Poisson(3),
    "Poisson(39)": theory.Poisson(39),
    "Geometric(39)": theory.Geometric(39),
    "Constant(3)": theory.Constant(3),
    "Uniform(78)": theory.Uniform(78),
}
KEYS = [
    "tight-quadratic",
    "tight-smooth",
    "tight-nonsmooth",
    "bcu-smooth",
    "bcu-smooth-convex",
    "bcu-nonsmooth",
    "bcu-nonsmooth-convex",
    "max-delay",
    "asyspcd",
]


def matrices() -> dict[str, np.ndarray]:
    A = np.random.default_rng(0).standard_normal((2 * ORDER, ORDER))
    A /= np.linalg.norm(A, axis=0)
    return {"Gaussian": A.T @ A, "coupled": 0.7 * np.eye(ORDER) + 0.3}


def main() -> None:
    rows = [["Q", "Delays", "`stable_step`", *(f"`{key}`" for key in KEYS)]]
    rows.append(["---"] * len(rows[0]))
    for name, Q in matrices().items():
        constants = Problem(losses.Quadratic(Q)).constants()
        for label, law in LAWS.items():
            real, bounds = theory.stable_step(Q, law), theory.step_sizes(law, constants)
            limits = [bounds[key].limit for key in KEYS]
            ratios = ["–" if limit is None else _factor(real / limit) for limit in limits]
            rows.append([name, label, f"{real:.2g}", *ratios])
    for row in rows:
        print("|", " | ".join(row), "|")


def _factor(ratio: float) -> str:
    if ratio < 10:
        return f"{ratio:.2f}" if ratio < 2 else f"{ratio:.1f}"
    return f"{ratio:.0f}" if ratio < 1000 else f"{ratio:.0e}".replace("e+0", "e").replace("+", "")


if __name__ == "__main__":
    main()
