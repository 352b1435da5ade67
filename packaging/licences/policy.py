"""Which licences a dependency may have."""

import re
from pathlib import Path

from .crates import Crate

ALLOWED = Path(__file__).with_name("allowed")


def is_allowed(expression: str, allowed: set[str]) -> bool:
    """Whether an SPDX expression can be met with `allowed` alone. One that is malformed cannot."""
    # Old crates write a slash for OR. A licence with an exception counts as one of its own.
    words = re.findall(r"[()]|[^\s()]+(?: WITH [^\s()]+)?", expression.replace("/", " OR "))

    def take(word: str) -> bool:
        is_next = words[:1] == [word]
        if is_next:
            del words[0]
        return is_next

    def choice() -> bool:
        options = [combination()]
        while take("OR"):
            options.append(combination())
        return any(options)

    def combination() -> bool:
        parts = [term()]
        while take("AND"):
            parts.append(term())
        return all(parts)

    def term() -> bool:
        if not take("("):
            return words.pop(0) in allowed
        is_met = choice()
        if not take(")"):
            raise IndexError
        return is_met

    try:
        return choice() and not words
    except IndexError:
        return False


def refusals(crates: list[Crate]) -> list[str]:
    lines = ALLOWED.read_text(encoding="utf-8").splitlines()
    allowed = {line for line in lines if not line.startswith("#")}
    return [
        f"{crate}: its licence, {crate.licence or 'which it does not name'}, is not in {ALLOWED}"
        for crate in crates
        if not is_allowed(crate.licence, allowed)
    ]
