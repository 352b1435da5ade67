"""The notices of the linked crates, taken from their own files."""

import re
from collections.abc import Iterator
from pathlib import Path

from .crates import Crate

SUPPLIED = Path(__file__).with_name("supplied")
LICENCE_NAME = re.compile(r"(un)?licen[cs]e|copying", re.IGNORECASE)
# These add to a licence, but do not stand in for it.
NOTICE_NAME = re.compile(r"notice|copyright|authors|patents", re.IGNORECASE)
SOURCE_SUFFIXES = {".rs", ".c", ".h", ".S", ".inl", ".pl"}
UNLINKED_FOLDERS = {"tests", "benches", "examples", "fuzz"}
COPYRIGHT_COMMENT = re.compile(
    r"^[ \t]*[/*#][/*#! \t]*((?:Portions )?Copyright\b.*?)[ \t*/]*$", re.MULTILINE
)

INTRODUCTION = """\
opticache is linked with the Rust crates below. Each is followed by its licence files, and by the
copyright lines in its sources, which cover the C and assembly that some of them bundle. Where a
crate offers a choice of licences, all that it ships are given. A text that several crates share is
printed once.
"""


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace")


def files(crate: Crate) -> list[Path]:
    """Relative to its folder."""
    found = (path.relative_to(crate.folder) for path in crate.folder.rglob("*") if path.is_file())
    return sorted(path for path in found if path.parts[0] not in UNLINKED_FOLDERS)


def named(crate: Crate, name: re.Pattern[str]) -> dict[str, str]:
    """The texts, by their paths, of the files that have such a name or are in such a folder."""
    return {
        str(path): read(crate.folder / path)
        for path in files(crate)
        if path.suffix not in SOURCE_SUFFIXES and any(map(name.match, path.parts[-2:]))
    }


def has_licence_file(crate: Crate) -> bool:
    """One further down is for bundled code only."""
    return any(LICENCE_NAME.match(path.name) for path in crate.folder.iterdir())


def stand_ins(crate: Crate, linked: list[Crate]) -> dict[str, str]:
    """Texts for a crate without a licence file, by a title that says where each is from."""
    supplied = SUPPLIED / f"{crate.name}-{crate.version}"
    if supplied.exists():
        return {"no licence file; supplied by opticache": read(supplied)}
    for other in linked:
        is_sibling = (other.repository, other.licence) == (crate.repository, crate.licence)
        if crate.repository and is_sibling and has_licence_file(other):
            texts = named(other, LICENCE_NAME)
            origin = f"of {other}, from the same repository"
            return {f"no licence file; {path} {origin}": text for path, text in texts.items()}
    return {}


def copyright_lines(crate: Crate) -> list[str]:
    sources = (crate.folder / path for path in files(crate) if path.suffix in SOURCE_SUFFIXES)
    return sorted({line for path in sources for line in COPYRIGHT_COMMENT.findall(read(path))})


def omissions(linked: list[Crate]) -> list[str]:
    return [
        f"{crate} has no licence file; put its notice in {SUPPLIED}/{crate.name}-{crate.version}"
        for crate in linked
        if not has_licence_file(crate) and not stand_ins(crate, linked)
    ]


def sections(linked: list[Crate]) -> Iterator[str]:
    first_places: dict[str, str] = {}
    for crate in linked:
        yield f"==== {crate}\nLicence: {crate.licence}\nSource: https://crates.io/crates/{crate.name}"
        texts = {} if has_licence_file(crate) else stand_ins(crate, linked)
        for title, text in (texts | named(crate, LICENCE_NAME) | named(crate, NOTICE_NAME)).items():
            place = f"{title} of {crate}"
            first_place = first_places.setdefault(" ".join(text.split()), place)
            body = text.strip("\n") if first_place == place else f"The same as {first_place}."
            yield f"---- {title}\n{body}"
        if lines := copyright_lines(crate):
            yield "\n".join(["---- copyright lines in its sources", *lines])


def document(linked: list[Crate]) -> str:
    return "\n".join([INTRODUCTION, *(f"{section}\n" for section in sections(linked))])
