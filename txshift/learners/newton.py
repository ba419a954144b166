"""Newton's method, for every small smooth fit. Importing this loads no scikit-learn."""

from collections.abc import Callable

import numpy as np

from txshift.arrays import Array

MOST_STEPS = 100

Safeguard = Callable[[Array, Array], Array]  # from a point and Newton's step there, to the step that is taken


def newton(
    derivatives: Callable[[Array], tuple[Array, Array]], start: Array, safeguard: Safeguard, tolerance: float
) -> tuple[Array, bool]:
    """The point where a concave function's score is zero, and whether it was reached.

    `derivatives` gives the score and the information at a point; a diagonal information may be a vector. The search
    ends with the first step that promises a gain under `tolerance`. Least-norm steps leave collinear columns harmless.
    """
    point = start
    for _ in range(MOST_STEPS):
        score, information = derivatives(point)
        step = score / information if information.ndim == 1 else np.linalg.lstsq(information, score, rcond=1e-13)[0]
        if score @ step < tolerance:
            return point + step, True
        point = point + safeguard(point, step)
    return point, False


def halving(loss: Callable[[Array], float]) -> Safeguard:
    """A safeguard that halves each step until it does not raise the `loss`."""
    reached: float | None = None  # the loss after the last step, which is where the next one starts

    def safeguard(point: Array, step: Array) -> Array:
        nonlocal reached
        current = loss(point) if reached is None else reached
        while not (reached := loss(point + step)) <= current and np.abs(step).max() > 1e-12:
            step = step / 2
        return step

    return safeguard


def limiting(X: Array, furthest: float) -> Safeguard:
    """A safeguard that shortens each step until no row of `X` has its linear predictor moved beyond `furthest`."""
    return lambda _, step: step / max(1.0, np.abs(X @ step).max(initial=0) / furthest)
