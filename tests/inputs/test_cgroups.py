"""Memory limits of control groups, on mock trees."""

import pytest

from pyasync._inputs import limits
from pyasync._inputs.cgroups import memory_limits

V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"
UNLIMITED_V1 = 9223372036854771712


def mount(top, folder, kind):
    return f"36 32 0:33 {top} {folder} rw,relatime shared:9 - {kind} cgroup rw\n"


TREES = {
    "systemd, with the least limit half way up": {
        "proc/self/cgroup": "0::/user.slice/user-7.slice/run:a.scope\n",
        f"{V2}/user.slice/memory.max": 9000,
        f"{V2}/user.slice/user-7.slice/memory.max": 1000,
        f"{V2}/user.slice/user-7.slice/run:a.scope/memory.max": "max",
        f"{V2}/user.slice/user-8.slice/memory.max": 5,
    },
    "Slurm on version 1, beside other controllers": {
        "proc/self/cgroup": "5:pids:/other\n4:cpu,memory:/slurm/job_1/step_0\n0::/\n",
        f"{V1}/memory.limit_in_bytes": UNLIMITED_V1,
        f"{V1}/other/memory.limit_in_bytes": 5,
        f"{V1}/slurm/job_1/memory.limit_in_bytes": 9000,
        f"{V1}/slurm/job_1/step_0/memory.limit_in_bytes": 1000,
    },
    "a container with a namespace": {"proc/self/cgroup": "0::/\n", f"{V2}/memory.max": 1000},
    "a group inside a container that has only its own part mounted": {
        "proc/self/cgroup": "4:memory:/docker/abc/job\n",
        "proc/self/mountinfo": mount("/docker/abc", f"/{V1}", "cgroup"),
        f"{V1}/memory.limit_in_bytes": 9000,
        f"{V1}/job/memory.limit_in_bytes": 1000,
    },
    "a mount in an unusual place": {
        "proc/self/cgroup": "0::/job\n",
        "proc/self/mountinfo": mount("/", "/tmp", "tmpfs")
        + mount("/", r"/my\040groups", "cgroup2"),
        "my groups/job/memory.max": 1000,
        "tmp/job/memory.max": 5,
    },
    "a group outside the namespace": {
        "proc/self/cgroup": "0::/../job\n",
        f"{V2}/memory.max": 1000,
        "sys/fs/job/memory.max": 5,
    },
    "no /proc": {f"{V1}/memory.limit_in_bytes": 1000},
    "unreadable tables": {
        "proc/self/cgroup": "nonsense\n::\n",
        "proc/self/mountinfo": "1 - cgroup2\n\n",
        f"{V2}/memory.max": 1000,
    },
}


def plant(root, tree):
    for path, content in tree.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"{content}\n")


@pytest.mark.parametrize("name", TREES)
def test_the_least_limit_on_the_way_up_is_enforced(tmp_path, monkeypatch, name):
    plant(tmp_path, TREES[name])
    monkeypatch.setattr(limits, "memory_limits", lambda: memory_limits(tmp_path))
    monkeypatch.setattr(limits, "_memory", limits._memory.__wrapped__)
    limits.check_bytes(1000, "this")
    with pytest.raises(MemoryError, match="this needs"):
        limits.check_bytes(1001, "this")


def test_a_system_without_groups_has_no_limit(tmp_path):
    assert list(memory_limits(tmp_path)) == []
