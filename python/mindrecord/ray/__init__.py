"""Reading any source as a Ray dataset, and writing one as MindRecord. It needs the extra `mindrecord[ray]`."""

try:
    import ray.data  # noqa: F401
except ImportError as cause:
    raise ImportError("mindrecord.ray needs Ray Data: pip install 'mindrecord[ray]'") from cause

from mindrecord.ray._read import read
from mindrecord.ray._write import write

__all__ = ["read", "write"]
