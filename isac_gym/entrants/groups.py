"""Several policies that enter as one row, such as one agent from each of several training seeds."""

import glob
from os import PathLike
from pathlib import Path
from typing import Any

from isac_gym.entrants.naming import AGENT_FILE, find_source
from isac_gym.support.errors import InputError


def members_of(name: str, spec: Any) -> list[Any]:
    """The policies that enter under one name.

    A list, a pattern such as "runs/ppo-*", or a folder of training folders gives a group. Any other `spec` is the only
    member.
    """
    listed = list(spec) if isinstance(spec, list | tuple) else _matches(spec) or [spec]
    members = [find_source(member) if isinstance(member, str | PathLike) else member for member in listed]
    if not members:
        raise InputError(f"The group {name!r} is empty. List its members.")
    if any(member in members[:place] for place, member in enumerate(members)):
        raise InputError(f"The group {name!r} has a member twice, which would narrow its interval. Remove one.")
    return members


def _matches(spec: Any) -> list[Path]:
    if not isinstance(spec, str | PathLike):
        return []
    path = Path(spec).expanduser()
    if not path.exists():
        return sorted(map(Path, glob.glob(str(path)))) if glob.has_magic(str(path)) else []  # noqa: PTH207
    if find_source(spec).kind not in ("agent", "results") or (path / AGENT_FILE).exists():
        return []
    return sorted(found.parent for found in path.glob(f"*/{AGENT_FILE}"))
