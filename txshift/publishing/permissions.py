"""Results hold participants' ids, so what replaces a file or a folder must be no easier to read."""

import os
import stat
from contextlib import suppress
from pathlib import Path

ACLS = ("system.posix_acl_access", "system.posix_acl_default")
GROUP_BITS = 0o070


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the group and mode of `old`, if there is an `old`, and on Linux its access lists."""
    if not old.exists():
        return
    group = old.stat().st_gid
    with suppress(OSError):
        if new.stat().st_gid != group:
            os.chown(new, -1, group)
    if new.stat().st_mode != old.stat().st_mode:  # a drive with one mode for all its files may refuse to set it
        new.chmod(stat.S_IMODE(old.stat().st_mode))
    for name in ACLS if hasattr(os, "getxattr") else ():
        with suppress(OSError):  # most files have none
            os.setxattr(new, name, os.getxattr(old, name))
    if new.stat().st_gid != group:  # its rights must not pass to another group
        new.chmod(new.stat().st_mode & ~GROUP_BITS)
