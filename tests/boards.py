"""The device loop, built for this machine, behind a pty and a line with a real one's faults."""

import os
import pty
import random
import select
import subprocess
import tempfile
import threading
import time
import tty
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent
INCLUDE = {1: ROOT / "tests" / "samples" / "include-1", 2: ROOT / "nodes" / "include"}
STATIC_RULE = ROOT / "examples" / "c" / "trigger.c"
END = b"\xc0"

BOARD = """
#include <stdio.h>
#include <stdlib.h>
#include "platoon_device.h"
uint8_t platoon_read_byte(void) { int c = getchar(); if (c < 0) exit(0); return c; }
void platoon_write_byte(uint8_t byte) { putchar(byte); if (byte == 0xC0) fflush(stdout); }
#ifdef CALL_MICROSECONDS
static uint32_t now(void) { static uint32_t time; return (time += CALL_MICROSECONDS) % 65536; }
int main(void) { platoon_board own = {"rev 3", now, 1000000, 16}; platoon_device_run_on(&own); }
#else
int main(void) { platoon_device_run(); }
#endif
"""
_BUILDS = tempfile.TemporaryDirectory()


@cache
def _build(code, version, flags):
    folder = Path(tempfile.mkdtemp(dir=_BUILDS.name))
    (folder / "board.c").write_text(BOARD)
    (folder / "trigger.c").write_text(code)
    loop = INCLUDE[version] / "platoon_device.c"
    command = ["cc", "-std=c99", "-O1", "-ffp-contract=off", "-I", INCLUDE[version], *flags]
    subprocess.run([*command, "board.c", "trigger.c", loop, "-lm"], check=True, cwd=folder)
    return folder / "a.out"


def noise(chance, seed=0):
    """Corrupts or drops each byte with this chance."""
    dice = random.Random(seed)

    def spoil(data):
        data, at = bytearray(data), 0
        while (at := at + int(dice.expovariate(chance))) < len(data):
            data[at : at + 1] = dice.choice([b"", dice.randbytes(1), END])
        return bytes(data)

    return spoil


def paced(baud, latency=0.0):
    """Holds bytes for as long as a line would."""

    def hold(data):
        time.sleep(10 * len(data) / baud + latency)
        return data

    return hold


def after(count, change):
    """Changes the frames after the first `count`."""
    seen = iter(range(10**9))
    return lambda data: change(data) if next(seen) >= count else data


def once(number, change):
    """Changes one frame."""
    seen = iter(range(10**9))
    return lambda data: change(data) if next(seen) == number else data


RESTART = object()


@contextmanager
def board(source=STATIC_RULE, *, version=2, flags=(), requests=bytes, replies=bytes):
    """Yields the port. `requests` and `replies` may change what passes.

    Where `replies` returns None the board is unplugged, and where it returns RESTART it restarts.
    """
    program = _build(Path(source).read_text(), version, tuple(flags))
    master, slave = pty.openpty()
    tty.setraw(slave)
    done = threading.Event()

    def power_up():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with subprocess.Popen([program], **pipes) as process, suppress(OSError):
            while not done.is_set():
                ready, _, _ = select.select([master, process.stdout], [], [], 0.05)
                if master in ready:
                    process.stdin.write(requests(os.read(master, 65536)))
                if process.stdout in ready:
                    reply = replies(process.stdout.read(65536) or b"")
                    if reply is None or reply is RESTART or process.poll() is not None:
                        return reply is RESTART
                    os.write(master, reply)
        return False

    def relay():
        while power_up():
            os.write(master, b"boot: watchdog reset\r\n")
        os.close(master)

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        done.set()
        thread.join(5)
        os.close(slave)


def on(port, vehicle=1, **keys):
    """Scenario keys that put one vehicle's trigger on this port."""
    return {f"vehicle.{vehicle}.trigger": {"kind": "device", "port": port, **keys}}
