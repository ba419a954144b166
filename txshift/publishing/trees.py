"""Carrying a folder's files over to its replacement, and removing it, whatever their permissions."""

import os
import shutil
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def carry_over(names: Iterable[str], source: Path, target: Path) -> None:
    """Entries become hard links, which cost no space and leave `source` whole. What `target` has already stays."""
    target.mkdir(parents=True, exist_ok=True)
    for name in names:
        if (source / name).is_dir() and not (source / name).is_symlink():
            shutil.copytree(source / name, target / name, symlinks=True, copy_function=_link, dirs_exist_ok=True)
        elif os.path.lexists(source / name):
            _link(source / name, target / name)


def _link(old: str | Path, new: str | Path) -> None:
    if os.path.lexists(new):
        return
    # Windows deletes no write-protected file, and lifting the protection of one link would lift that of the other.
    if not _is_protected(Path(old)):
        with suppress(OSError, NotImplementedError):  # many network drives have no links
            os.link(old, new, follow_symlinks=False)
            return
    shutil.copy2(old, new, follow_symlinks=False)


def _is_protected(path: Path) -> bool:
    return not path.lstat().st_mode & stat.S_IWUSR


def remove(folder: Path) -> None:
    """Remove as much of `folder` as is ours to remove, write-protected or not."""
    shutil.rmtree(folder, ignore_errors=True)
    if not folder.exists():
        return
    for path in [folder, *folder.rglob("*")]:
        with suppress(OSError):
            if not path.is_symlink() and _is_protected(path) and (path.is_dir() or path.stat().st_nlink == 1):
                path.chmod(path.stat().st_mode | stat.S_IWUSR)
    shutil.rmtree(folder, ignore_errors=True)
