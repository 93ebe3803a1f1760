"""Runs a command in a network namespace that has only loopback, for software that listens on every address."""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

SET_INTERFACE_FLAGS, UP = 0x8914, 1
UNSHARE = ["unshare", "--map-root-user", "--net"]


def prefix():
    """What to put before the command. Skips the test where there are no namespaces."""
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"], check=False).returncode:
        pytest.skip("this system gives no network namespace")
    return [*UNSHARE, sys.executable, __file__, "--inside"]


def is_isolated():
    """Whether there is no route out. Interfaces do not tell: each new namespace may have idle tunnels."""
    routes = [Path("/proc/net/route"), Path("/proc/net/ipv6_route")]
    lines = [line.split() for table in routes if table.exists() for line in table.read_text().splitlines()]
    return routes[0].exists() and all("lo" in line or "Iface" in line for line in lines)


if __name__ == "__main__":
    if sys.argv[1] == "--inside":
        with socket.socket() as handle:
            fcntl.ioctl(handle, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))
        os.execvp(sys.argv[2], sys.argv[2:])
    try:
        os.execvp(UNSHARE[0], [*prefix(), *sys.argv[1:]])
    except pytest.skip.Exception as why:
        print(f"skipped: {why}")
