"""The kinds of evidence that a region's `signs` name, in words."""

_SIGNS = {
    "proof": "are proved to have no antecedent",
    "no_antecedent": "were left without an antecedent by the search",
    "off_lattice": "have brightness that does not keep to the first compression's steps",
    "colour": "have colour that does not fit the first compression",
    "on_lattice": "keep to the steps of a JPEG compression",
}


def sign_in_words(kind: str, inside: float, outside: float) -> str:
    """`inside` and `outside` are shares of blocks. A kind from a later release is given by its name."""
    return f"{inside:.0%} of its blocks {_SIGNS.get(kind, f'show {kind}')}, against {outside:.0%} elsewhere."
