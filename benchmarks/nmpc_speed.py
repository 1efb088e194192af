"""Time NMPC steps in closed loop beside do-mpc and acados: `python benchmarks/nmpc_speed.py [CASE]... [--only S]`.

All solve the same problems by Radau collocation to the same tolerance, in scaled variables and from a warm start.
Each is timed from Python, around the call that takes a state to an input.
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from nmpc_cases import CASES, Case, Ours
from nmpc_loop import closed_loop
from peers import ACADOS, DO_MPC

from embedded.deploy import deploy

PEERS = {"do-mpc": (DO_MPC, "nmpc_do_mpc.py"), "acados": (ACADOS, "nmpc_acados.py")}
# The slower a solver, the less an interruption matters to it.
REPEATS = {"do-mpc": 1, "acados": 3, "python": 3, "host": 5}
HEADER = (
    "| Problem | Solver | Median ms | Worst ms | First ms | Iterations | Cost | Above best | Violation, worst / mean "
    "| Failed | do-mpc / this | acados / this |"
)


def measure(case: Case, solver: str, effort: int) -> dict[str, Any]:
    task, repeats = case.task(), REPEATS[solver] * effort
    if solver not in PEERS:
        return closed_loop(task, Ours(case, deploy(case.controller(), solver)), repeats)
    peer, script = PEERS[solver]
    with tempfile.TemporaryDirectory() as folder:
        task.save(path := Path(folder) / "task.json")
        return peer.run(Path(__file__).with_name(script), path, repeats)


def rows(case: Case, results: dict[str, dict[str, Any]]) -> list[str]:
    """The first sample starts cold, so it has a column of its own and is left out of the worst."""
    medians = {solver: statistics.median(result["seconds"]) for solver, result in results.items()}
    # A run that breaks the limits clearly more than another has bought its cost with that, and is not the best.
    allowed = 1.1 * min(result["mean_violation"] for result in results.values()) + 1e-4
    best = min(result["cost"] for result in results.values() if result["mean_violation"] <= allowed)
    lines = []
    for solver, result in results.items():
        first, *later = result["seconds"]
        cells = [
            f"{case.name} ({len(case.problem.model.states)} states)",
            solver,
            *(f"{seconds * 1e3:.3g}" for seconds in (medians[solver], max(later), first)),
            f"{statistics.mean(result['iterations']):.1f}",
            f"{result['cost']:.6g}",
            f"{result['cost'] / best - 1:.3%}",
            f"{result['violation']:.3%} / {result['mean_violation']:.4%}",
            str(result["failures"]),
            *(f"{medians[peer] / medians[solver]:.1f}" if peer in medians else "" for peer in PEERS),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default all but the last"
    )
    parser.add_argument("--only", action="append", choices=list(REPEATS), help="a solver to run; it may be repeated")
    parser.add_argument("--effort", type=int, default=1, help="multiplies the repeats, for a busy machine")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {', '.join(unknown)}")
    print(HEADER, "|---" * (HEADER.count("|") - 1) + "|", sep="\n")
    for name in arguments.cases or list(CASES)[:-1]:  # do-mpc takes a minute over the longest chain
        case = CASES[name]()
        results = {solver: measure(case, solver, arguments.effort) for solver in arguments.only or REPEATS}
        print(*rows(case, results), sep="\n", flush=True)


if __name__ == "__main__":
    main()
