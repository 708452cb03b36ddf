"""The files are laid out as in the kernel's documentation of cgroups, version 1 and 2."""

import os

import pytest

from charisdrp.native import resources
from charisdrp.native.resources import available_cores, available_memory_bytes

GIB = 2**30
V1, V2 = "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n1:name=systemd:/\n", "0::/job/step\n"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores and 100 GiB, with the given cgroups."""

    def make(cgroups="", files=()):
        texts = {"proc/self/cgroup": cgroups, "proc/meminfo": f"MemFree: 5 kB\nMemAvailable:   {100 * 2**20} kB\n"}
        for name, text in (texts | {f"sys/fs/cgroup/{name}": text for name, text in dict(files).items()}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}")

    monkeypatch.setattr(resources, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in (*resources.BATCH_CORES, "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    return make


@pytest.mark.parametrize(
    ("cgroups", "files", "cores", "gib"),
    [
        ("", {}, 64, 100),
        (V2, {"job/step/cpu.max": "max 100000\n", "job/step/memory.max": "max\n"}, 64, 100),
        (V2, {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000", "job/memory.high": 8 * GIB}, 3, 8),
        (V2, {"job/step/memory.max": 8 * GIB, "job/step/memory.stat": f"anon {GIB}\nfile {6 * GIB}"}, 64, 7),
        (V1, {"cpu/docker/a/cpu.cfs_quota_us": -1, "cpu/docker/a/cpu.cfs_period_us": 100000}, 64, 100),
        (V1, {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}, 1, 100),  # a container sees its own as /
        (V1, {"memory/memory.limit_in_bytes": 4 * GIB, "memory/memory.stat": f"cache 9\ntotal_rss {GIB}"}, 64, 3),
        (V1, {"memory/docker/a/memory.limit_in_bytes": 9223372036854771712}, 64, 100),
    ],
)
def test_cgroups_limit_cores_and_memory(machine, cgroups, files, cores, gib):
    machine(cgroups, files)
    assert (available_cores(), available_memory_bytes()) == (cores, gib * GIB)


@pytest.mark.parametrize(
    ("variables", "cores", "gib"),
    [
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16", "SLURM_MEM_PER_CPU": "512"}, 4, 2),
        ({"SLURM_MEM_PER_NODE": "6144"}, 64, 6),
        ({"SLURM_MEM_PER_NODE": "0", "NSLOTS": "many", "NCPUS": "128"}, 64, 100),
    ],
)
def test_a_batch_job_limits_them_too(machine, monkeypatch, variables, cores, gib):
    machine()
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (available_cores(), available_memory_bytes()) == (cores, gib * GIB)
