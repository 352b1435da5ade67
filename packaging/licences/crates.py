"""What cargo knows of the dependencies, for this machine's platform."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, order=True)
class Crate:
    name: str
    version: str
    licence: str
    repository: str
    folder: Path

    def __str__(self) -> str:
        return f"{self.name} {self.version}"


def cargo(arguments: str) -> str:
    command = [os.environ.get("CARGO", "cargo"), *arguments.split(), "--locked", "--quiet"]
    done = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return done.stdout


def dependencies() -> list[Crate]:
    """Those of the build scripts and the tests too."""
    found = json.loads(cargo("metadata --format-version 1 --filter-platform host-tuple"))
    return sorted(
        Crate(
            name=package["name"],
            version=package["version"],
            licence=package["license"] or "",
            repository=package["repository"] or "",
            folder=Path(package["manifest_path"]).parent,
        )
        for package in found["packages"]
        if package["id"] != found["resolve"]["root"]
    )


def linked(crates: list[Crate]) -> list[Crate]:
    """Those that go into the program. Unlike the metadata, the tree heeds which features are on."""
    by_release = {(crate.name, f"v{crate.version}"): crate for crate in crates}
    _root, *lines = cargo("tree --edges normal,no-proc-macro --prefix none").splitlines()
    return sorted({by_release[name, version] for name, version, *_ in map(str.split, lines)})
