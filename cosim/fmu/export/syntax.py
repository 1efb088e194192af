"""Write CasADi expressions, numbers and text as C."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import casadi as ca

from cosim.errors import RunError

_LONGEST_EXPRESSION = 400  # characters; longer ones are broken up, as compilers limit the depth of nesting
_LONGEST_STRING = 1000  # bytes; C99 promises 4095

_CALLS = (
    "sqrt exp expm1 log log1p pow sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh "
    "floor ceil fabs fmod remainder copysign fmin fmax erf hypot"
)
_NUMERIC = {getattr(ca, f"OP_{name.upper()}"): name for name in _CALLS.split()} | {ca.OP_CONSTPOW: "pow"}
_FORMS = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "({0} + {1})",
    ca.OP_SUB: "({0} - {1})",
    ca.OP_MUL: "({0} * {1})",
    ca.OP_DIV: "({0} / {1})",
    ca.OP_NEG: "(-{0})",
    ca.OP_TWICE: "(2.0 * {0})",
    ca.OP_INV: "(1.0 / {0})",
    ca.OP_SQ: "({0} * {0})",
    ca.OP_SIGN: "({0} > 0 ? 1.0 : {0} < 0 ? -1.0 : {0})",
}
_COMPARISONS = {ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!="}
_CONNECTIVES = {ca.OP_AND: "&&", ca.OP_OR: "||"}
_REPEATS_ITS_OPERAND = (ca.OP_SQ, ca.OP_SIGN)


def number(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "HUGE_VAL" if value > 0 else "-HUGE_VAL"


def string(text: str) -> str:
    """A literal in which every character stays text. The question mark is escaped because of trigraphs."""
    data = text.encode(errors="replace")[:_LONGEST_STRING].decode(errors="ignore").encode()
    return '"' + re.sub(rb'[^ -~]|["\\?]', lambda match: b"\\%03o" % match[0][0], data).decode() + '"'


def comment(text: str) -> str:
    """A comment without any character that could end it, or continue its line."""
    return "/* " + re.sub(r"[^\w.,:()\[\] $-]", "_", text[:100], flags=re.ASCII) + " */"


def array(declaration: str, items: Iterable[object], per_line: int = 16, filler: str = "0") -> str:
    """The definition of a constant array. C has no empty ones, so those get a `filler`."""
    texts = [str(item) for item in items] or [filler]
    lines = (", ".join(texts[start : start + per_line]) for start in range(0, len(texts), per_line))
    return f"static const {declaration}[] = {{\n    " + ",\n    ".join(lines) + "\n};\n"


@dataclass(frozen=True, slots=True)
class _Term:
    """A C expression. One that is a truth value has the type int, which must not get into a division."""

    text: str
    truth: bool = False

    @property
    def value(self) -> str:
        return f"(double){self.text}" if self.truth else self.text

    @property
    def condition(self) -> str:
        return self.text if self.truth else f"({self.text} != 0)"


def _apply(operation: int, operands: list[_Term]) -> _Term:
    if form := _FORMS.get(operation):
        return _Term(form.format(*(operand.value for operand in operands)))
    if name := _NUMERIC.get(operation):
        return _Term(f"{name}({', '.join(operand.value for operand in operands)})")
    if sign := _COMPARISONS.get(operation):
        return _Term(f"({operands[0].value} {sign} {operands[1].value})", truth=True)
    if sign := _CONNECTIVES.get(operation):
        return _Term(f"({operands[0].condition} {sign} {operands[1].condition})", truth=True)
    if operation == ca.OP_NOT:
        return _Term(f"(!{operands[0].condition})", truth=True)
    if operation == ca.OP_IF_ELSE_ZERO:
        return _Term(f"({operands[0].condition} ? {operands[1].value} : 0.0)")
    raise RunError(f"CasADi's operation {operation} has no C form.")


def statements(expressions: ca.SX, forms: Sequence[str], slots: Mapping[str, int]) -> list[str]:
    """Lines that put each of a column of `expressions` in the place of the @ in its form, one after another.

    A symbol is read from v at its slot. What is used more than once is computed once.
    """
    symbols = ca.symvar(expressions)
    graph = ca.Function("f", [ca.vertcat(*symbols)], [ca.densify(expressions)], {"live_variables": False})
    program = [
        (graph.instruction_id(k), graph.instruction_input(k), graph.instruction_output(k))
        for k in range(graph.n_instructions())
    ]
    uses = Counter(
        node
        for operation, operands, _ in program
        if operation != ca.OP_INPUT
        for node in operands * (2 if operation in _REPEATS_ITS_OPERAND else 1)
    )
    terms: dict[int, _Term] = {}
    lines = []
    for k, (operation, operands, result) in enumerate(program):
        if operation == ca.OP_OUTPUT:
            lines.append(forms[result[1]].replace("@", _bare(terms[operands[0]].value), 1))
        elif operation == ca.OP_INPUT:
            terms[result[0]] = _Term(f"v[{slots[symbols[operands[1]].name()]}]")
        elif operation == ca.OP_CONST:
            text = number(graph.instruction_constant(k))
            terms[result[0]] = _Term(f"({text})" if text.startswith("-") else text)
        else:
            term = _apply(operation, [terms[node] for node in operands])
            if uses[result[0]] > 1 or len(term.text) > _LONGEST_EXPRESSION:
                lines.append(f"const {'bool' if term.truth else 'double'} t{result[0]} = {_bare(term.text)};")
                term = _Term(f"t{result[0]}", term.truth)
            terms[result[0]] = term
    return lines


def _bare(text: str) -> str:
    return text[1:-1] if text.startswith("(") and not text.startswith("(double)") else text
