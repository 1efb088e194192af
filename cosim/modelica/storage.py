"""Write objects that hold CasADi expressions to bytes, and read them back with their symbols still shared."""

import io
import pickle
from typing import Any

import casadi as ca

from cosim.modelica.dae import column


def dumps(value: object) -> bytes:
    expressions: list[ca.SX] = []

    class Writer(pickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            if not isinstance(item, ca.SX):
                return None
            expressions.append(item)
            return len(expressions) - 1

    Writer(stream := io.BytesIO()).dump(value)
    # A function is stored as a flat list of operations, however deep its expressions are.
    outputs = ca.densify(column(expressions))
    function = ca.Function("stored", [column(ca.symvar(outputs))], [outputs])
    return pickle.dumps(([symbol.name() for symbol in ca.symvar(outputs)], function.serialize(), stream.getvalue()))


def loads(data: bytes) -> Any:
    names, function, rest = pickle.loads(data)
    expressions = ca.SX(ca.Function.deserialize(function)(column([ca.SX.sym(name) for name in names]))).nonzeros()

    class Reader(pickle.Unpickler):
        def persistent_load(self, index: int) -> ca.SX:
            return expressions[index]

    return Reader(io.BytesIO(rest)).load()
