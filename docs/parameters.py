"""Keep parameters that share a description in one entry of the API reference.

Griffe would repeat the description for each, with the type and the default of the first.
"""

from itertools import groupby
from typing import Any

import griffe


class SharedDescriptions(griffe.Extension):
    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        for section in func.docstring.parsed if func.docstring else ():
            if section.kind is griffe.DocstringSectionKind.parameters:
                groups = groupby(section.value, lambda parameter: parameter.description)
                section.value = [_joined(list(group)) for _, group in groups]


def _joined(group: list[griffe.DocstringParameter]) -> griffe.DocstringParameter:
    if len(group) == 1:
        return group[0]
    names = ", ".join(parameter.name for parameter in group)
    return griffe.DocstringParameter(names, description=group[0].description)
