import platform
import subprocess
import sys

import pytest

_SCRIPT = """
import sys, threading
from daq.daemon.memory import lean_imports, release_free_memory

def resident_mib():
    return int(open("/proc/self/status").read().partition("VmRSS:")[2].split()[0]) // 1024

def busy_moment():
    kept.append([b"x" * 50_000 for _ in range(2000)][-1])

with lean_imports():
    import daq.daemon.service
kept, before = [], resident_mib()
thread = threading.Thread(target=busy_moment)
thread.start()
thread.join()
after_work = resident_mib()
release_free_memory()
print(after_work - before, resident_mib() - before, int("pyarrow" in sys.modules))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it needs glibc")
def test_a_busy_moment_leaves_the_process_no_larger():
    result = subprocess.run([sys.executable, "-c", _SCRIPT], capture_output=True, text=True, check=True)
    held_mib, left_mib, has_pyarrow = map(int, result.stdout.split())
    assert held_mib > 20
    assert left_mib < 5
    assert not has_pyarrow
