"""The command line."""

import sys
from pathlib import Path

from . import __doc__ as usage
from . import crates, notices, policy, standard_library


def check() -> None:
    everything = crates.dependencies()
    linked = crates.linked(everything)
    problems = policy.refusals(everything) + notices.omissions(linked)
    if problems:
        sys.exit("\n".join(problems))
    print(f"{len(everything)} crates have allowed licences; {len(linked)} linked ones have notices")


def write_notices(directory: Path) -> None:
    linked = crates.linked(crates.dependencies())
    if problems := policy.refusals(linked) + notices.omissions(linked):
        sys.exit("\n".join(problems))
    (directory / "crate-notices").write_text(notices.document(linked), encoding="utf-8")
    standard_library.copy_notices(directory / "rust-notices")


match sys.argv[1:]:
    case ["check"]:
        check()
    case ["notices", directory]:
        write_notices(Path(directory))
    case _:
        sys.exit(usage)
