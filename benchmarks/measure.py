"""Measurements for benchmarks that report a ratio, and so must take both sides themselves."""

import time
import tracemalloc


def seconds(call, *, budget=0.5):
    """The shortest wall-clock time of as many calls as start within ``budget`` seconds; at least one."""
    times = []
    while sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(call):
    """The most memory that the call's arrays hold at once, without the interpreter's own."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
