"""Read the `experiment` annotation, which rumoca drops."""

import math
import re

from cosim.model import Experiment

_STRING = r'"[^"\\]*(?:\\.[^"\\]*)*"'
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def experiment_in(annotation: str) -> Experiment:
    """`annotation` has no spaces between its tokens. A value may be a product or a quotient, such as 24*3600."""
    arguments = re.search(r"\bexperiment\(([^()]*)", re.sub(_STRING, '""', annotation))
    pairs = re.findall(rf"(\w+)=({_NUMBER}(?:[*/]{_NUMBER})*)(?:,|$)", arguments[1] if arguments else "")
    found = {key: value for key, text in pairs if math.isfinite(value := _product(text))}
    positive = {key: value for key, value in found.items() if value > 0}
    start, stop = found.get("StartTime", 0.0), found.get("StopTime")
    return Experiment(start, stop, positive.get("Interval"), positive.get("Tolerance"))


def _product(text: str) -> float:
    factors = re.findall(rf"([*/]?)({_NUMBER})", text)
    divisor = math.prod(float(number) for operator, number in factors if operator == "/")
    return (
        math.prod(float(number) for operator, number in factors if operator != "/") / divisor if divisor else math.nan
    )
