"""A container's CPU quota, from control groups that the test lays out."""

import os

import pytest

from lithogen.system import resources


def version_1(group, quota):
    return {f"cpu/{group}cpu.cfs_quota_us": quota, f"cpu/{group}cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {}, 16),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/pod/box", {"pod/cpu.max": "150000 50000", "pod/box/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/job", version_1("job/", 400_000) | version_1("", -1), 4),
        # Docker names the group as the host knows it, and mounts that group as the root.
        ("3:cpu,cpuacct:/docker/0a1b", version_1("", 250_000), 3),
    ],
)
def test_cores_keep_to_a_quota(own, files, expected, tmp_path, monkeypatch):
    for name, content in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert resources.cores() == expected
