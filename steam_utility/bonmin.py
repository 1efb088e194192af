"""Run Bonmin in a process of its own.

When IPOPT fails at a node, Bonmin throws, and may then crash while it frees the tree. That must not end the caller.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca

# Outer approximation cuts off feasible points of non-convex balances, so this is plain branch and bound.
_OPTIONS = {"algorithm": "B-BB", "nlp_failure_behavior": "fathom", "max_iter": 500, "print_level": 0}


class Answer(NamedTuple):
    x: list[float]  # not always feasible
    finished: bool


def solve(function: Any, integer: Sequence[bool], arguments: Mapping[str, Any], seconds: float) -> Answer | None:
    """`function` gives the objective and then the constraints; `arguments` are those of a call to `nlpsol`."""
    request = pickle.dumps((function, integer, arguments, min(max(seconds, 1e-3), 1e9)))
    child = subprocess.run([sys.executable, "-P", __file__], input=request, capture_output=True, check=False)
    return None if child.returncode else Answer(*pickle.loads(child.stdout))


def _serve() -> None:
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Bonmin logs to standard output.
    function, integer, arguments, seconds = pickle.load(sys.stdin.buffer)
    x = ca.SX.sym("x", len(integer))
    rows = function(x)
    options = {"discrete": integer, "calc_lam_p": False, "bonmin": _OPTIONS | {"time_limit": seconds}}
    solver = ca.nlpsol("bonmin", "bonmin", {"x": x, "f": rows[0], "g": rows[1:]}, options)
    best = solver(**arguments)["x"].nonzeros()
    with reply:
        pickle.dump((best, solver.stats()["return_status"] != "LIMIT_EXCEEDED"), reply)


if __name__ == "__main__":
    _serve()
