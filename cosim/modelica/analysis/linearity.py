"""Tell in which unknowns an equation is linear, and solve it for one of them."""

from collections.abc import Set

import casadi as ca

from cosim.modelica.dae import names_in

_SUMS = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
_ZERO = ca.SX(0)


def nonlinearity(expression: ca.SX, unknowns: Set[str]) -> tuple[set[str], bool]:
    """The unknowns in which `expression` is not affine, and whether it is affine in all of them together.

    The Jacobian would not do: it does not see sign(x) or a comparison.
    """
    nonlinear: set[str] = set()
    affine, seen, pending = True, set(), [expression]
    while pending:
        node = pending.pop()
        if node.is_leaf() or node.element_hash() in seen:
            continue
        seen.add(node.element_hash())
        operation = node.op()
        operands = [node.dep(index) for index in range(node.n_dep())]
        if operation in _SUMS:
            pending += operands
            continue
        held = [unknowns & set(names_in(operand)) for operand in operands]
        if operation == ca.OP_MUL:
            nonlinear |= held[0] & held[1]
            affine = affine and not (held[0] and held[1])
            pending += [operand for operand, names in zip(operands, held, strict=True) if names]
            continue
        passed = {ca.OP_DIV: 0, ca.OP_IF_ELSE_ZERO: 1}.get(operation)
        for index, names in enumerate(held):
            if index != passed:
                nonlinear |= names
            elif names:
                pending.append(operands[index])
    return nonlinear, affine and not nonlinear


def isolate(residual: ca.SX, symbol: ca.SX) -> tuple[ca.SX, ca.SX] | None:
    """(a, b) such that 0 = `residual` is a · `symbol` = b, or None if it is not linear in `symbol`."""
    name = symbol.name()
    if residual.op() == ca.OP_SUB:
        for side, other in ((residual.dep(0), residual.dep(1)), (residual.dep(1), residual.dep(0))):
            if side.element_hash() == symbol.element_hash() and name not in names_in(other):
                return ca.SX(1), other
    if nonlinearity(residual, {name})[0]:
        return None
    slope = ca.densify(ca.jacobian(residual, symbol))
    return slope, ca.SX.unary(ca.OP_NEG, ca.substitute(residual, symbol, _ZERO))
