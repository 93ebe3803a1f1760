"""The `mindrecord` command."""

import signal
import sys

from mindrecord._native import _run_command


def main() -> int:
    # Python's own handler would act only after the command has ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _run_command(["mindrecord", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
