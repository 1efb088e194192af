"""Flatten a selected model, and word what goes wrong in the user's terms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cosim.errors import InputError, suggestion
from cosim.modelica.dae import split_name
from cosim.modelica.source import rumoca
from cosim.modelica.source.clauses import walk
from cosim.modelica.source.library import Selection
from cosim.modelica.source.listing import Listing
from cosim.modelica.source.outline import Class, outline
from cosim.modelica.source.oversights import correct
from cosim.modelica.source.repairs import repaired
from cosim.modelica.source.rumoca import Node
from cosim.modelica.source.size import check_size
from cosim.modelica.source.structural import structural_parameters
from cosim.modelica.source.twins import suspects
from cosim.modelica.source.veil import unveil, veiled

_TOP = "fmuloop_top"
_KNOWN_LIMITS = {
    r"Stream\(\) cannot resolve indexed": "inStream() and actualStream() are not supported in an array "
    "of components, as for {0}. Use one component with arrays of variables, or name the components one by one.",
    r"member augmentation": "an expandable connector must declare its variables: adding one by connecting {0} and "
    "{1} is not supported.",
    r"for-equation range must be": "the range of a for-equation must have the form a:b or a:step:b, with "
    "parameters. Loop over 1:size(v, 1) instead of a vector or an enumeration.",
    r'unresolved Flat reference "\w+(\.\w+){2,}"': "{0} is not supported, as it is a field of a constant record in a "
    "package. Make the record a parameter of the model, or pass it to a function.",
    r'unresolved Flat reference "\w+"': "{0} is not supported.",
    r'runtime operator "\w+"|[Cc]lock': rumoca.CLOCKED,
    r"function (statement|loop|return)": "the function {0} has a while, break or return, so it cannot give a size, a "
    "constant or a condition that selects equations. Write it with for and if.",
    r"impure": "impure functions, such as those for random numbers and files, are not supported.",
}


@dataclass(frozen=True)
class Flat:
    model: Node
    structural: set[str]
    listing: Listing


def flatten(selection: Selection, modifiers: Mapping[str, str]) -> Flat:
    """`modifiers` give parameters other values, as Modelica text."""
    # rumoca does not count the equations of a partial model. It miscounts some, and we can name the variables at fault.
    text = f"partial model {_TOP} extends {selection.name}{_modification(modifiers)}; end {_TOP};"
    top = outline("\n" * (selection.model.head[0].line - 1) + text, selection.model.file)[1]
    check_size([*selection.classes, *top], top[0])
    classes = [repaired(definition) for definition in selection.classes]
    listing = Listing([*classes, *top])
    try:
        model = rumoca.flatten(listing.text, _TOP)
    except rumoca.Rejected as rejection:
        if sound := _without_broken_libraries(selection):
            return flatten(sound, modifiers)
        if not rejection.after_checks:
            raise _explained(rejection, selection, listing) from None
        model, listing = _flatten_veiled(classes, top, rejection, selection, listing)
    correct(model, classes, listing)
    return Flat(model, structural_parameters(classes, model), listing)


def _flatten_veiled(
    classes: list[Class], top: list[Class], rejection: rumoca.Rejected, selection: Selection, plain: Listing
) -> tuple[Node, Listing]:
    for twinned in suspects(classes):
        listing = Listing([*veiled(classes, twinned), *top])
        try:
            return rumoca.flatten(listing.text, _TOP, unveil), listing
        except rumoca.Rejected as later:
            # What the last stage rejects in spite of the veil is nearer to the cause. Any other fault is the veil's.
            if later.stage == "todae" and not twinned:
                rejection = later
    raise _explained(rejection, selection, plain) from None


def _modification(modifiers: Mapping[str, str]) -> str:
    """(a(b = 1), c = 2) for a.b and c, because rumoca misreads a.b = ... where a is an array."""
    inner: dict[str, dict[str, str]] = {}
    for name, value in modifiers.items():
        first = split_name(name)[0][0]
        inner.setdefault(first, {})[name[len(first) + 1 :]] = value
    changes = [f"{name} = {rest['']}" if "" in rest else name + _modification(rest) for name, rest in inner.items()]
    return f"({', '.join(changes)})" if changes else ""


def _without_broken_libraries(selection: Selection) -> Selection | None:
    """A file with a syntax error may have been taken only because its name occurs in the model."""
    broken = {}
    for definition in selection.classes:
        listing = Listing([definition])
        if found := rumoca.syntax_error(listing.text):
            broken[definition.name] = InputError(found[1], file=listing.at_line(found[0]))
    if error := broken.get(selection.name.partition(".")[0]):
        raise error from None
    if not broken:
        return None
    sound = [definition for definition in selection.classes if definition.name not in broken]
    return replace(selection, classes=sound, unreadable=selection.unreadable | broken)


def _explained(rejection: rumoca.Rejected, selection: Selection, listing: Listing) -> InputError:
    cause = rejection.cause.replace(_TOP, selection.name)
    cause = re.sub(r"Flat semantic owner `([^`]*)`", r"\1", cause)
    names = re.findall(r"[`']([\w.\[\], ]+)[`']", cause)
    place = re.search(r" ?\[input\.mo:(\d+):\d+\]", cause)
    origin = listing.at_line(int(place[1])) if place else _first_use(names, selection, listing)
    cause = re.sub(r"`([^`]*)`", r'"\1"', re.sub(r" ?\[input\.mo:\d+:\d+\]| \(MLS §[\d.]+\)", "", cause)).rstrip(".")
    if names and re.match(r"unresolved (type|component|function|import|extends)|.* not found", cause):
        return _undefined(names[0], origin, selection)
    if cause.startswith("delay()"):
        return InputError(rumoca.DELAY, file=origin)
    if not rejection.after_checks:
        return InputError(f"{cause}.", file=origin)
    for pattern, wording in _KNOWN_LIMITS.items():
        if re.search(pattern, cause):
            return InputError(wording.format(*names, "this", "this"), file=origin)
    return InputError(f"{cause}. If this is valid Modelica, it is a limit of our front end, rumoca.", file=origin)


def _first_use(names: Sequence[str], selection: Selection, listing: Listing) -> str:
    """Where one of the `names` in a message is written: in full if possible, and in the model's own file."""
    first, last = selection.model.head[0].line, (selection.model.tail or selection.model.head)[-1].line

    def distance(origin: str) -> tuple[bool, bool]:
        file, _, line = origin.rpartition(":")
        return file != selection.model.file, not first <= int(line) <= last

    lines = sorted(listing.lines(), key=lambda line: distance(line[0]))
    plain = [re.sub(r"\[[^\]]*\]", "", name) for name in names]
    for wanted in (*plain, *(name.rpartition(".")[2] for name in plain)):
        pattern = re.compile(rf"(?<!\S)(?<!\. ){re.escape(wanted.replace('.', ' . '))}(?!\S)")
        for origin, text in lines:
            if _TOP not in text and pattern.search(re.sub(r'"[^"]*"', "", text)):
                return origin
    return selection.model.origin


def _undefined(name: str, origin: str, selection: Selection) -> InputError:
    parts = name.split(".")
    for part in parts:
        if part in selection.unreadable:
            return selection.unreadable[part]
    if parts[0] == "Modelica":
        hint = " If the standard library has it, set MODELICAPATH to the folder that holds that library."
    else:
        hint = suggestion(parts[-1], _words(selection.classes) - {parts[-1]})
    return InputError(f'"{name}" is not defined.{"" if "Choose from" in hint else hint}', file=origin)


def _words(classes: Sequence[Class]) -> set[str]:
    own = (definition for definition in walk(classes) if not definition.file.startswith("Modelica"))
    return {token.text for definition in own for token in definition.tokens(nested=False) if token.text.isidentifier()}
