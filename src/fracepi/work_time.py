"""The processor time of one thread and of the work that it hands to others.

Neither unrelated threads nor a busy machine add to it.
"""

import ctypes
import gc
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

Result = TypeVar("Result")

REPORT_OBJECTS = 2_000_000  # made between searches for cycles


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """SymPy and Matplotlib make so many objects that the usual searches for cycles are slow."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], REPORT_OBJECTS))
    try:
        yield
    finally:
        if usual[0] < REPORT_OBJECTS:  # or it is for another caller to restore them
            gc.set_threshold(*usual)


class _Account:
    """What other threads have done for one, and the clocks of those that are still at it."""

    def __init__(self) -> None:
        self.finished = 0.0
        self.running: set[Callable[[], float]] = set()
        self.lock = threading.RLock()  # the clock of a thread that has ended cannot be read

    def seconds(self) -> float:
        with self.lock:
            return self.finished + sum(clock() for clock in self.running)


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.account = _Account()


_mine = _PerThread()


def stopwatch() -> Callable[[], float]:
    """The seconds of the calling thread's work from now on. Any thread may read it."""
    own, account = _own_clock(), _mine.account
    began = own() + account.seconds()
    return lambda: own() + account.seconds() - began


def delegated(work: Callable[..., Result]) -> Callable[..., Result]:
    """`work`, to be called in other threads, with its time charged to the calling one."""
    account = _mine.account

    def charged(*args: Any) -> Result:
        clock = stopwatch()
        with account.lock:
            account.running.add(clock)
        try:
            return work(*args)
        finally:
            with account.lock:
                account.running.remove(clock)
                account.finished += clock()

    return charged


@contextmanager
def uncharged() -> Iterator[None]:
    """Work that no stopwatch counts, such as compiling the solver, which is done once."""
    own, account = _own_clock(), _mine.account
    began = own()

    def refund() -> float:
        return began - own()

    with account.lock:
        account.running.add(refund)
    try:
        yield
    finally:
        with account.lock:
            account.running.remove(refund)
            account.finished += refund()


def _own_clock() -> Callable[[], float]:
    """The calling thread's `time.thread_time`, in a form that another thread can read."""
    if sys.platform == "win32":
        clock = partial(_windows_thread_time, threading.get_native_id())
    elif sys.platform == "darwin":
        clock = partial(_mach_thread_time, threading.get_ident())
    else:
        clock = partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    # A system call that fails leaves 0, and a clock that stands still would end no work.
    return clock if abs(clock() - time.thread_time()) < 0.05 else time.process_time


def _windows_thread_time(native_id: int) -> float:
    kernel, query_limited_information = _library("kernel32"), 0x0800
    kernel.OpenThread.restype = ctypes.c_void_p
    thread = ctypes.c_void_p(kernel.OpenThread(query_limited_information, False, native_id))
    created, ended, system, user = (ctypes.c_uint64() for _ in range(4))
    kernel.GetThreadTimes(thread, *map(ctypes.byref, (created, ended, system, user)))
    kernel.CloseHandle(thread)
    return (system.value + user.value) * 1e-7


def _mach_thread_time(pthread: int) -> float:
    system, thread_basic_info = _library("/usr/lib/libSystem.B.dylib"), 3
    port = system.pthread_mach_thread_np(ctypes.c_void_p(pthread))
    info, count = (ctypes.c_int * 10)(), ctypes.c_uint(10)
    system.thread_info(port, thread_basic_info, info, ctypes.byref(count))
    return float(info[0] + info[2] + (info[1] + info[3]) * 1e-6)  # user and system: s and µs


@cache
def _library(name: str) -> Any:
    return getattr(ctypes, "WinDLL", ctypes.CDLL)(name)
