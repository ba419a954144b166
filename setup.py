"""Which folders install, and as what. The rest of the build is in pyproject.toml."""

from setuptools import find_packages, setup

# Prefect users have folders called flows and tasks, so ours install inside the package.
HOMES = {"txshift": "txshift", "txshift.flows": "flows", "txshift.tasks": "tasks", "txshift.demo": "data/demo"}

setup(
    package_dir=HOMES,
    packages=[*HOMES, *(f"{name}.{inner}" for name, folder in HOMES.items() for inner in find_packages(folder))],
)
