"""The targets by name."""

from dataclasses import dataclass

from cosim.errors import InputError, suggestion
from embedded.targets.cortex import CORES, Limits
from embedded.targets.host import HostTarget
from embedded.targets.target import Program, Target

_SERIAL = "serial:"
_NAMES = ("python", "host", *(f"qemu-{core}" for core in CORES), f"{_SERIAL}PORT")


@dataclass(frozen=True)
class Connection:
    """What a user can say about a board. `deploy` describes it."""

    baud: int = 115_200
    timeout: float = 3.0
    limits: Limits = Limits()  # noqa: RUF009

    def __post_init__(self) -> None:
        for key in ("baud", "timeout"):
            if not 0 < getattr(self, key) < 2**31:
                raise InputError(f"expected a positive number, not {getattr(self, key)}.", key)


def check_name(name: str) -> None:
    if name == _SERIAL:
        raise InputError('name the port, as in "serial:/dev/ttyACM0" or "serial:COM3".', "target")
    if name not in _NAMES and not str(name).startswith(_SERIAL):
        raise InputError(f'unknown target "{name}".{suggestion(str(name), _NAMES)}', "target")


def open_target(name: str, program: Program, connection: Connection) -> Target:
    """`program`, ready to run on any target but "python"."""
    check_name(name)
    if name == "host":
        return HostTarget(program)
    if name.startswith(_SERIAL):
        from embedded.targets.board import Board

        board = Board(program, name.removeprefix(_SERIAL), connection.baud, connection.timeout)
        board.connect()
        return board
    if name == "python":
        raise InputError('this runs only as C. Use "host".', "target")
    from embedded.targets.emulator import Emulator

    return Emulator(program, name.removeprefix("qemu-"), connection.limits, connection.timeout)
