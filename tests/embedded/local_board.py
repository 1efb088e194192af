"""Firmware that runs as a process of this machine, under both sanitizers, behind a pseudo-terminal."""

import os
import select
import subprocess
import threading
from contextlib import contextmanager

import numpy as np

from cosim.cache import cached
from cosim.toolchain import find_compiler
from embedded.codegen.c_text import write_files
from embedded.targets.cortex import board_files

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wshadow", "-Wdouble-promotion", "-Wvla"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

# A port to a new board: the four functions.
PORT = """#include <stdio.h>
#include <stdlib.h>
#include "fl_board.h"
#include "fl_link.h"
void fl_board_send(uint8_t byte) { putchar(byte); }
uint8_t fl_board_receive(void) { int byte; fflush(stdout); if ((byte = getchar()) < 0) exit(0); return (uint8_t)byte; }
void fl_board_timer_start(void) {}
uint64_t fl_board_timer_stop(void) { return 1500; }
int main(void) { fl_link_serve(); return 1; }
"""


def firmware(program):
    """Of a `Program`, or of files that already include the link."""
    files = {**(program if isinstance(program, dict) else program.files | board_files(program)), "port.c": PORT}
    del files["fl_mps2.c"]

    def build(folder):
        write_files(folder, files)
        sources = [name for name in files if name.endswith(".c")]
        find_compiler().run([*STRICT, *SANITIZERS, "-Wno-psabi", *sources, "-lm", "-o", "firmware"], folder)

    return cached("test-firmware", [part for item in files.items() for part in item], build) / "firmware"


def damage(chance, seed=0):
    """A line that drops, doubles or corrupts this share of the bytes."""
    rng = np.random.default_rng(seed)

    def line(data):
        faults = (lambda x: [], lambda x: [x, x], lambda x: [x ^ int(rng.integers(1, 256))])
        return bytes(y for x in data for y in (faults[rng.integers(3)](x) if rng.random() < chance else [x]))

    return line


@contextmanager
def board(program, line=bytes):
    """The `target` of a board that runs `program`. All bytes, both ways, pass through `line`."""
    ours, theirs = os.openpty()
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process, done = subprocess.Popen([firmware(program)], bufsize=0, **pipes), threading.Event()
    routes = {ours: process.stdin.fileno(), process.stdout.fileno(): ours}

    def relay():
        while not done.is_set() and process.poll() is None:
            for source in select.select(list(routes), [], [], 0.02)[0]:
                os.write(routes[source], line(os.read(source, 4096)))

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield f"serial:{os.ttyname(theirs)}"
    finally:
        done.set()
        thread.join()
        complaints = process.communicate(timeout=20)[1].decode()
        os.close(ours)
        os.close(theirs)
        assert (process.returncode, complaints) == (0, ""), f"{process.returncode}: {complaints}"
