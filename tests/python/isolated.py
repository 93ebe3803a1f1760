"""Runs a command in a network namespace that has only loopback, for software that listens on every address."""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys

import pytest

SET_INTERFACE_FLAGS, UP = 0x8914, 1
UNSHARE = ["unshare", "--map-root-user", "--net"]


def prefix():
    """What to put before the command. Skips the test where there are no namespaces."""
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"], check=False).returncode:
        pytest.skip("this system gives no network namespace")
    return [*UNSHARE, sys.executable, __file__]


if __name__ == "__main__":
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))
    os.execvp(sys.argv[1], sys.argv[1:])
