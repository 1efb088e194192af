"""Flatten a selected model, and word what goes wrong in the user's terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from cosim.errors import InputError
from cosim.modelica.source import rumoca
from cosim.modelica.source.library import Selection
from cosim.modelica.source.listing import Listing
from cosim.modelica.source.outline import outline
from cosim.modelica.source.rumoca import Node

_TOP = "fmuloop_top"


@dataclass(frozen=True)
class Flat:
    model: Node
    structural: set[str]
    listing: Listing


def flatten(selection: Selection, modifiers: Mapping[str, str]) -> Flat:
    """`modifiers` give parameters other values, as Modelica text."""
    # rumoca does not count the equations of a partial model. It miscounts some, and we can name the variables at fault.
    changes = ", ".join(f"{name} = {value}" for name, value in modifiers.items())
    top = f"partial model {_TOP} extends {selection.name}{f'({changes})' if changes else ''}; end {_TOP};"
    listing = Listing(
        [*selection.classes, *outline("\n" * (selection.model.head[0].line - 1) + top, selection.model.file)[1]]
    )
    try:
        return Flat(*rumoca.flatten(listing.text, _TOP), listing)
    except rumoca.Rejected as rejection:
        raise _explained(str(rejection), selection, listing) from None


def _explained(message: str, selection: Selection, listing: Listing) -> InputError:
    if syntax := rumoca.syntax_error(listing.text):
        return InputError(syntax[1], file=listing.at_line(syntax[0]))
    cause = message.partition("\n")[0].replace(_TOP, selection.name)
    cause = re.sub(r"^(\w+ failed: )?.*?( failed in \w+| could not be compiled): ", "", cause)
    if place := re.search(r" \[input\.mo:(\d+):\d+\]", cause):
        return InputError(cause.replace(place[0], "."), file=listing.at_line(int(place[1])))
    return InputError(cause, file=selection.model.origin)
