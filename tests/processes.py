"""Start the processes that a test needs, on loopback, and end them by their ids."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil


class Killed(BaseException):
    """Stands for a kill: nothing in radarflow may catch it."""


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


@contextmanager
def running(module, *arguments):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_tree(process)


def snapshot(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def records(product):
    """The parts of an unfinished product that are done, with the time each was recorded."""
    with suppress(FileNotFoundError):
        return {p.name: p.stat().st_mtime_ns for p in product.glob(".radarflow/*/done/*.json")}
    return {}
