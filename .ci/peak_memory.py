"""Run a command, print the peak memory of all its processes, and fail if that is over a limit.

    python .ci/peak_memory.py GIGABYTES COMMAND...

It samples the proportional set size, which counts shared pages once, and so needs Linux.
"""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

INTERVAL = 1  # s
#: Every descendant inherits this variable, even one that has left its parent.
MARK = "RACING_PEAK_MEMORY"


def memory_in_use() -> float:
    """Return the gigabytes that the marked processes hold."""
    kibibytes, mark = 0, f"{MARK}={os.getpid()}".encode()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # It has ended, or is another user's.
            if mark in (process / "environ").read_bytes().split(b"\0"):
                sizes = re.findall(r"^Pss: +(\d+)", (process / "smaps_rollup").read_text(), re.M)
                kibibytes += sum(map(int, sizes))
    return kibibytes * 1024 / 1e9


def main(limit: float, command: list[str]) -> int:
    peak = 0.0
    with subprocess.Popen(command, env=os.environ | {MARK: str(os.getpid())}) as running:
        while running.poll() is None:
            peak = max(peak, memory_in_use())
            time.sleep(INTERVAL)
    print(f"Peak memory of `{' '.join(command)}`: {peak:.2f} GB; the limit is {limit:g} GB.")
    return running.returncode or int(peak > limit)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), sys.argv[2:]))
