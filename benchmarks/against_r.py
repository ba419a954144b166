"""Speed and accuracy beside the R packages, one thread each: python benchmarks/against_r.py [PART ...]."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import HVTN, ONE_THREAD, ROOT, describe_machine, large_trial, table, timed
from scipy.special import expit

import txshift
from txshift.arrays import Array, is_binary
from txshift.learners.kernels.basis import combine
from txshift.learners.kernels.solver import solve_path
from txshift.learners.lasso import Lasso
from txshift.pipeline.local import one_thread

PACKAGES = {"hal0": "hal9001", "hal1": "hal9001", "density": "haldensify", "path": "glmnet", "marker": "txshift"}
DATASETS = 3
REGRESSIONS: dict[str, Callable[[Array], Array]] = {
    "smooth": lambda X: np.sin(2 * X[:, 0]) + 0.4 * X[:, 1] ** 2,
    "jumps": lambda X: 1.5 * (X[:, 0] > 0.3) - (X[:, 1] > -0.8) + X[:, 3],
    "two-way interactions": lambda X: 0.6 * X[:, 0] * X[:, 1] + X[:, 3] * X[:, 2],
    "three-way jump": lambda X: 2.0 * (X[:, 0] > 0) * (X[:, 1] > 0) * X[:, 3] + 0.3 * X[:, 2],
    "linear": lambda X: 0.5 * X[:, 0] - 0.5 * X[:, 1] + 0.5 * X[:, 3],
    "binary, jump and interaction": lambda X: -1 + 1.5 * (X[:, 0] > 0) + X[:, 1] * X[:, 3],
}
DENSITIES: dict[str, Callable[[Array, Any], Array]] = {
    "normal": lambda W, rng: 0.5 * W[:, 0] + rng.normal(size=len(W)),
    "skewed, with a jump": lambda W, rng: 1.5 * (W[:, 0] > 0) + rng.gamma(3, 0.6, len(W)),
    "heteroscedastic interaction": lambda W, rng: W[:, 0] * W[:, 1] + (0.6 + 0.6 * W[:, 1]) * rng.normal(size=len(W)),
}


@cache
def version_of(package: str) -> str:
    """The installed version, or nothing."""
    ask = ["Rscript", "-e", f"cat(format(packageVersion('{package}')))"]
    return subprocess.run(ask, capture_output=True, text=True).stdout if shutil.which("Rscript") else ""


def in_r(job: str, **arrays: Array) -> tuple[float, Any]:
    """R's seconds and answer; NaN where its package is not installed."""
    if not version_of(PACKAGES[job]):
        return np.nan, np.nan
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            pd.DataFrame(values).to_csv(Path(folder) / f"{name}.csv", header=False, index=False, na_rep="NA")
        subprocess.run(["Rscript", str(ROOT / "benchmarks" / "peers.R"), job, folder], env=ONE_THREAD, check=True)
        answer = np.loadtxt(Path(folder) / "answer.txt")
    return float(answer[0]), answer[1:]


def vaccinees() -> tuple[Array, Array, Array]:
    """Five covariate columns, the marker and the outcome. The last two columns are the dummies of one factor."""
    if not HVTN.exists():
        print("HVTN 505 is absent, so a synthetic trial of its size stands in.")
        trial = large_trial(1161, 150, 5)
        return trial.filter(like="W").to_numpy(), trial["A0"].to_numpy(), trial["Y"].to_numpy(float)
    assays = pd.read_csv(HVTN / "hvtn505_for_analysis.csv", usecols=["pub_id", "cd8_score_scaled"])
    trial = pd.read_csv(HVTN / "primary505_for_sharing.csv").merge(assays, how="left")
    trial = trial[(trial["trt"] == 1) & (trial["week28"] == 1) & trial["BMI"].notna()]
    W = np.column_stack([trial[["age", "BMI", "bhvrisk"]], pd.get_dummies(trial["racecc"], drop_first=True)])
    return W.astype(float), trial["cd8_score_scaled"].to_numpy(), trial["HIVwk28preunbl"].to_numpy(float)


def speed(part: str) -> Iterator[tuple[Any, ...]]:
    W, a, y = vaccinees()
    C, V = ~np.isnan(a), np.column_stack([W, y])
    weights = (np.bincount(y.astype(int)) / np.bincount(y[C].astype(int)))[y[C].astype(int)]
    one_race_column = np.column_stack([W[:, :3], W[:, 3] + 2 * W[:, 4]])
    frame = pd.DataFrame(one_race_column, columns=list("pqrs")).assign(A=a, Y=y)
    learners = {"sampling": "glm", "outcome": "glm", "density": "hal", "eif": "hal"}
    study = {"outcome": "Y", "markers": "A", "covariates": list("pqrs"), "shift": {"deltas": np.arange(-4, 5) / 2}}
    contests = {
        "HAL for g, order 0": (
            lambda: txshift.HALClassifier(order=0).fit(V, C),
            partial(in_r, "hal0", x=V, y=1 * C, x_new=V),
        ),
        "HAL for g, order 1": (
            lambda: txshift.HALClassifier(order=1).fit(V, C),
            partial(in_r, "hal1", x=V, y=1 * C, x_new=V),
        ),
        "density": (
            lambda: txshift.HALDensity().fit(W[C], a[C], weights),
            partial(in_r, "density", x=W[C], y=a[C], weights=weights, x_new=W[C], y_new=a[C]),
        ),
        "one marker, nine shifts": (
            lambda: txshift.estimate(frame, learners=learners, **study),
            partial(in_r, "marker", x=one_race_column, a=a, y=y),
        ),
    }
    for name, (ours, theirs) in contests.items():
        if (part == "marker") != name.startswith("one marker"):
            continue
        our_seconds, their_seconds = timed(ours, 5)[0], theirs()[0]
        yield name, their_seconds, our_seconds, their_seconds / our_seconds


def regression_data(name: str, seed: int, n: int) -> tuple[Array, Array]:
    rng = np.random.default_rng([seed, n])
    X = np.column_stack([rng.uniform(-2, 2, (n, 3)), rng.binomial(1, 0.5, n)])
    signal = REGRESSIONS[name](X)
    return X, 1.0 * (rng.random(n) < expit(signal)) if name.startswith("binary") else signal + rng.normal(size=n)


def regression_losses(name: str, order: int, seed: int) -> list[float]:
    (X, y), (X_new, y_new) = regression_data(name, seed, 400), regression_data(name, seed, 5000)
    theirs = in_r(f"hal{order}", x=X, y=y, x_new=X_new)[1]
    if not is_binary(y):
        return [np.mean((y_new - it) ** 2) for it in (theirs, txshift.HALRegressor(order).fit(X, y).predict(X_new))]
    ours = txshift.HALClassifier(order).fit(X, y).predict_proba(X_new)[:, 1]
    return [-np.mean(np.log(np.where(y_new == 1, it, 1 - it))) for it in (theirs, ours)]


def density_losses(name: str, seed: int) -> list[float]:
    """Both densities are zero beyond the training range, so they are scored within it."""
    rng = np.random.default_rng([seed, 150])
    W = np.column_stack([rng.normal(size=1150), rng.binomial(1, 0.5, 1150)])
    a = DENSITIES[name](W, rng)
    new = 150 + np.flatnonzero((a[150:] > a[:150].min()) & (a[150:] < a[:150].max()))
    theirs = in_r("density", x=W[:150], y=a[:150], weights=np.ones(150), x_new=W[new], y_new=a[new])[1]
    return [-np.mean(np.log(it)) for it in (theirs, txshift.HALDensity().fit(W[:150], a[:150]).pdf(W[new], a[new]))]


def accuracy() -> Iterator[tuple[Any, ...]]:
    for name in REGRESSIONS:
        for order in (0, 1):
            theirs, ours = np.mean([regression_losses(name, order, seed) for seed in range(DATASETS)], axis=0)
            yield f"{name}, order {order}", theirs, ours, ours / theirs
    for name in DENSITIES:
        theirs, ours = np.mean([density_losses(name, seed) for seed in range(2)], axis=0)
        yield f"density: {name}", theirs, ours, ours / theirs


def path() -> Iterator[tuple[Any, ...]]:
    for name in ("jumps", "binary, jump and interaction"):
        for order in (0, 1):
            yield name, order, *path_contest(*regression_data(name, 0, 1000), order)


def path_contest(X: Array, y: Array, order: int) -> tuple[Any, ...]:
    """Thirty penalties on all rows, which runs well past the one that cross-validation picks."""
    lasso = Lasso(X, X[:, :0], y, np.ones(len(y)), is_binary(y), txshift.HALRegressor(order))
    problem, penalties = lasso.problem, lasso.penalties(None)[:30] / lasso.y_scale
    seconds = timed(lambda: solve_path(problem, lasso.weights, penalties, lasso.zeros, 1e-4, 200), 5)[0]
    objectives, coefficients = [], lasso.zeros
    for at, penalty in enumerate(penalties):
        coefficients, (eta,), _ = solve_path(problem, lasso.weights, penalties[at : at + 1], coefficients, 1e-4, 200)
        loss = np.logaddexp(0, eta) - y * eta if problem.logistic else (problem.y - eta) ** 2 / 2
        objectives.append(loss.mean() + penalty * np.abs(coefficients[1:]).sum())
    design = problem.design
    basis = np.column_stack(
        [combine(design.grid, design.x, np.array([at]), np.ones(1)) for at in range(len(design.volumes))]
    )
    their_seconds, theirs = in_r("path", x=basis, y=problem.y, penalties=penalties)
    excess = np.array(objectives[: np.size(theirs)]) / theirs - 1
    return (
        basis.shape[1],
        their_seconds,
        seconds,
        their_seconds / seconds,
        f"{excess.min():+.0e} to {excess.max():+.0e}",
    )


def compile_seconds() -> float:
    """The first fit with an empty cache, less the first fit with a full one."""
    fit = [
        sys.executable,
        "-c",
        "import txshift; txshift.HALRegressor().fit([[0], [1], [2]], [0, 1, 3]).predict([[1]])",
    ]
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, fit, env=ONE_THREAD | {"NUMBA_CACHE_DIR": folder}, check=True)
        return timed(run, 1)[0] - timed(run, 1)[0]


if __name__ == "__main__":
    parts = sys.argv[1:] or ["learners", "marker", "accuracy", "path"]
    describe_machine()
    for package in dict.fromkeys(PACKAGES.values()):
        print(f"R {package}: {version_of(package) or 'not installed, so its figures are nan'}")
    with one_thread():
        if "learners" in parts:
            print(f"Compiling, once per installation: {compile_seconds():.0f} s")
        for part in ("learners", "marker"):
            if part in parts:
                table(("task", "R, s", "txshift, s", "times as fast"), speed(part))
        if "accuracy" in parts:
            table(("design", "R's loss", "txshift's loss", "ratio"), accuracy())
        if "path" in parts:
            table(
                (
                    "design",
                    "order",
                    "basis functions",
                    "glmnet, s",
                    "txshift, s",
                    "times as fast",
                    "our objective, relative",
                ),
                path(),
            )
