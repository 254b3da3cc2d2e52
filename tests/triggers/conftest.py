import os
import pty
import select
import subprocess
import threading
import tty
from pathlib import Path

import pytest

from support import ROOT

HOST_BOARD = """
#include <stdio.h>
#include <stdlib.h>
#include "platoon_device.h"
uint8_t platoon_read_byte(void) { fflush(stdout); int c = getchar(); if (c < 0) exit(0); return c; }
void platoon_write_byte(uint8_t byte) { putchar(byte); }
int main(void) { platoon_device_run(); }
"""


@pytest.fixture
def device():
    """Starts the device loop, built for this machine, behind a pty; returns its port.

    `meddle(n, reply)` may change the n-th reply, or return None to unplug the device.
    """
    running = []

    def start(meddle=None, source=ROOT / "examples" / "c" / "trigger.c"):
        include = ROOT / "nodes" / "include"
        Path("host.c").write_text(HOST_BOARD)
        strict = ["-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-ffp-contract=off"]
        files = ["host.c", source, include / "platoon_device.c"]
        program = f"./device-{len(running)}"
        subprocess.run(["cc", *strict, "-Werror", "-I", include, *files, "-o", program], check=True)
        master, slave = pty.openpty()
        tty.setraw(slave)
        output = subprocess.PIPE if meddle else master
        process = subprocess.Popen([program], stdin=master, stdout=output, bufsize=0)
        running.append((process, slave))

        def relay():
            for n in range(10**6):
                select.select([process.stdout], [], [])
                if not (reply := process.stdout.read(100)) or (reply := meddle(n, reply)) is None:
                    break
                os.write(master, reply)
            process.kill()
            os.close(master)

        threading.Thread(target=relay, daemon=True).start() if meddle else os.close(master)
        return os.ttyname(slave)

    yield start
    for process, slave in running:
        process.kill()
        process.wait()
        os.close(slave)
