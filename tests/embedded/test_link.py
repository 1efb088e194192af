"""The serial link between the host and firmware that runs under the sanitizers."""

import binascii
import os
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fmuloop as fl
from embedded.codegen.choice import Options, library_for
from embedded.link import Command, Decoder, Frame
from embedded.targets.target import Program
from tests.embedded.local_board import board, damage, firmware
from tests.embedded.small_loop import cart_controller, cart_observer, drive


@pytest.fixture(scope="module")
def program():
    return Program.of(library_for(cart_controller(), cart_observer(), Options(), simd=False))


def connect(target, **options):
    return fl.deploy(cart_controller(), target, estimator=cart_observer(), **options)


def test_a_frame_is_as_documented():
    crc = binascii.crc32(bytes.fromhex("010201007e")).to_bytes(4, "little")
    assert Frame(1, Command.RESET, b"\x7e").encode() == bytes.fromhex("7e010201007d5e") + crc + b"\x7e"


@given(st.binary(), st.lists(st.sampled_from([0x7E, 0x7D, 0x5E, 0x5D, 0])).map(bytes), st.integers(1, 9))
def test_a_frame_is_found_after_any_noise_and_in_any_pieces(noise, payload, piece):
    stream, decoder = noise + (frame := Frame(0x7E, 0x7D, payload)).encode(), Decoder()
    frames = [each for start in range(0, len(stream), piece) for each in decoder.take(stream[start : start + piece])]
    assert frames[-1] == frame


def test_a_damaged_line_gives_identical_results(program):
    with board(program) as target:
        controller = connect(target)
        clean, again = drive(controller), drive(controller)
    with board(program, damage(0.004)) as target:
        noisy = drive(connect(target))
    assert noisy.summary["target"]["repeats"] > 20
    assert clean.summary["target"]["step_seconds"] == pytest.approx({"median": 1.5e-6, "max": 1.5e-6})
    for name in ("force", "position", "estimate(speed)"):
        assert noisy[name].tolist() == clean[name].tolist() == again[name].tolist()
    assert clean["force"] == pytest.approx(drive(cart_controller(), cart_observer())["force"], abs=1e-7)


def replies_to(program, stream):
    done = subprocess.run([firmware(program)], input=stream, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
    return list(Decoder().take(done.stdout))


def test_a_repeated_step_is_not_run_again(program):
    settings = np.array([5, -1, -0.7, 1, 0.7, 1, np.nan])
    steps = [Frame(sequence, Command.STEP, np.zeros(1).tobytes()) for sequence in (3, 3, 4)]
    requests = [steps[0], Frame(1, Command.RESET, b""), Frame(2, Command.SET, bytes(4) + settings.tobytes()), *steps]
    early, _, _, *replies = replies_to(program, b"".join(frame.encode() for frame in requests))
    assert early.command == 0x80 | Command.REFUSED
    assert [np.frombuffer(reply.payload, offset=9)[0] for reply in replies] == pytest.approx([0.3, 0.3, 0.6])


def test_the_firmware_survives_fuzzing(program):
    rng, pieces = np.random.default_rng(0), []
    for _ in range(20_000):
        length = rng.choice([0, 3, 4, 8, 8, 12, 20, 60, 260, 261, 700])
        payload = rng.bytes(length) if rng.random() < 0.5 else bytes([rng.integers(9), 0, 0, 0]) + rng.bytes(length)
        wire = bytearray(Frame(int(rng.integers(256)), int(rng.choice([*range(9), 4, 4, 255])), payload).encode())
        if rng.random() < 0.3:
            wire[rng.integers(len(wire)) :] = rng.choice([0x7E, 0x7D, 0, 255], rng.integers(5)).astype("u1").tobytes()
        pieces.append(wire)
    *replies, hello = replies_to(program, b"".join(pieces) + Frame(0, Command.HELLO, b"").encode())
    assert {reply.command - 0x80 for reply in replies} == set(Command) - {Command.PREPARE, Command.STACK}
    assert hello.payload[2:].hex() == program.fingerprint


def test_a_board_that_stops_answering_fails_the_run_and_keeps_its_samples(program):
    passed = []

    def line(data):
        passed.append(len(data))
        return data if sum(passed) < 4000 else b""

    with board(program, line) as target, pytest.warns(fl.FmuloopWarning, match="has sent no answer for 1 s"):
        result = drive(connect(target, timeout=1))
    assert result.summary["status"] == "failed"
    assert 3 < len(result["force"]) < 40


def test_the_wrong_firmware_is_named(program):
    with board(program) as target:
        with pytest.raises(fl.InputError, match="runs another controller"):
            fl.deploy(cart_controller(), target)
        with pytest.raises(fl.InputError, match='precision is not "single"'):
            connect(target, precision="single")


def test_a_wrong_baud_rate_is_suggested(program):
    garbled = board(program, lambda data: b"\xf8" * len(data) + b"\x7e")
    with garbled as target, pytest.raises(fl.InputError, match=r"nothing that makes sense .* baud rate \(9600\)"):
        connect(target, baud=9600, timeout=0.5)


def test_a_wrong_port_is_named(tmp_path):
    with pytest.raises(fl.InputError, match="cannot be opened: No such file"):
        connect(f"serial:{tmp_path / 'ttyACM0'}")
    ours, theirs = os.openpty()
    with pytest.raises(fl.InputError, match=r"has sent no answer for 0\.2 s\. Check the port"):
        connect(f"serial:{os.ttyname(theirs)}", timeout=0.2)
    os.close(ours)
    os.close(theirs)
