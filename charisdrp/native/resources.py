"""The cores and the memory that this process may use, on a workstation, in a container or in a batch job."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

BATCH_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
"""Set by SLURM, PBS, Grid Engine and LSF, which do not enforce them on every cluster."""
ROOT = Path("/")
MIB = 2**20


def available_cores() -> int:
    """The least of the CPU affinity, the cgroups' quotas and a batch job's allotment."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([affinity, *_quotas(ROOT), *filter(None, map(_variable, BATCH_CORES))])


def available_memory_bytes() -> int:
    """What is free, or only caches files, within the cgroups' limits and a SLURM job's allotment."""
    free_kib = _entry(ROOT / "proc/meminfo", "MemAvailable")
    rooms = [free_kib * 1024 if free_kib else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2]
    for folder in _cgroups(ROOT, "memory"):
        used = _entry(folder / "memory.stat", "anon") or _entry(folder / "memory.stat", "total_rss")
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with suppress(ValueError):  # absent, or "max"
                rooms.append(int(_text(folder / name)) - used)
    if allotted_mib := _variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * available_cores():
        rooms.append(allotted_mib * MIB)
    return max(0, min(rooms))


@cache
def _quotas(root: Path) -> list[int]:
    """In cores, rounded up."""
    quotas = []
    for folder in _cgroups(root, "cpu"):
        text = (
            _text(folder / "cpu.max") or f"{_text(folder / 'cpu.cfs_quota_us')} {_text(folder / 'cpu.cfs_period_us')}"
        )
        with suppress(ValueError):  # absent, or "max"
            quota, period = map(int, text.split())
            if quota > 0:
                quotas.append(math.ceil(quota / period))
    return quotas


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroups, of version 1 or 2, and of those above, whose limits hold too."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / (controllers and controller) / one for one in (group, *group.parents))


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _entry(path: Path, key: str) -> int:
    match = re.search(rf"^{key}:?\s+(\d+)", _text(path), re.MULTILINE)
    return int(match[1]) if match else 0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
