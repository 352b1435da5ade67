"""usage: coherence.py A B [CHECK...]

Checks that every change made through one of two directories, which show the same share, is seen at
once through the other. Nothing waits or tries again. Each check looks before it changes anything,
so that a cache has something old to show. Prints a line for each failure, and then exits with 1.
"""

import errno
import mmap
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Thread

# Several pages and a part of one.
SIZE = 3 * mmap.PAGESIZE + 100
OLD, NEW = b"o" * SIZE, b"n" * SIZE
APPENDS = 10


class StaleError(Exception):
    pass


def expect(what: str, seen: object, wanted: object) -> None:
    if seen != wanted:
        raise StaleError(f"{what}: saw {brief(seen)}, not {brief(wanted)}")


def brief(value: object) -> str:
    if isinstance(value, bytes) and len(value) > 40:
        return f"{len(value)} bytes, {value[:8]!r} to {value[-8:]!r}"
    return repr(value)


@contextmanager
def opened(path: Path, flags: int = os.O_RDONLY) -> Iterator[int]:
    descriptor = os.open(path, flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def contents(descriptor: int) -> bytes:
    return os.pread(descriptor, 4 * SIZE, 0)


def names(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir())


def change_open_file(
    writer: Path, reader: Path, change: Callable[[int], object], wanted: bytes, flags: int = 0
) -> None:
    """Both descriptors are open throughout, and the writer's is never synced.

    Each way of looking has its own file, since one may refresh what the next would have missed.
    """
    looks: dict[str, Callable[[int, mmap.mmap], tuple[object, object]]] = {
        "read": lambda file, _: (contents(file), wanted),
        "fstat": lambda file, _: (os.fstat(file).st_size, len(wanted)),
        # Past the end of the file, its last page holds zeros. Touching a later one would be fatal.
        "mapping": lambda _, pages: (pages[:], wanted.ljust(SIZE, b"\0")[:SIZE]),
    }
    for name, look in looks.items():
        (writer / name).write_bytes(OLD)
        with (
            opened(writer / name, os.O_WRONLY | flags) as writing,
            opened(reader / name) as reading,
            # Before Linux 6.6 a mount with tokens takes no shared mapping.
            mmap.mmap(reading, SIZE, mmap.MAP_PRIVATE, mmap.PROT_READ) as mapping,
        ):
            expect("before", (contents(reading), mapping[:]) == (OLD, OLD), True)
            expect("size before", os.fstat(reading).st_size, SIZE)
            change(writing)
            expect(name, *look(reading, mapping))


def overwrite(writer: Path, reader: Path) -> None:
    change_open_file(writer, reader, lambda file: os.pwrite(file, NEW, 0), NEW)


def append(writer: Path, reader: Path) -> None:
    change_open_file(writer, reader, lambda file: os.write(file, NEW), OLD + NEW, os.O_APPEND)


def truncate(writer: Path, reader: Path) -> None:
    change_open_file(writer, reader, lambda file: os.ftruncate(file, SIZE - 50), OLD[:-50])


def chmod(writer: Path, reader: Path) -> None:
    (writer / "file").touch()
    for mode in 0o640, 0o755:
        (writer / "file").chmod(mode)
        expect("mode", stat.S_IMODE((reader / "file").stat().st_mode), mode)


def utimes(writer: Path, reader: Path) -> None:
    (writer / "file").touch()
    for time in 1_000_000_000, 900_000_000:
        os.utime(writer / "file", (time, time))
        expect("time", (reader / "file").stat().st_mtime, time)


def create(writer: Path, reader: Path) -> None:
    expect("exists before", (reader / "file").exists(), False)
    (writer / "file").write_bytes(NEW)
    expect("exists", (reader / "file").exists(), True)
    expect("contents", (reader / "file").read_bytes(), NEW)


def listing(writer: Path, reader: Path) -> None:
    expect("names before", names(reader), [])
    (writer / "first").touch()
    expect("names after create", names(reader), ["first"])
    (writer / "first").rename(writer / "second")
    expect("names after rename", names(reader), ["second"])
    (writer / "second").unlink()
    expect("names after unlink", names(reader), [])


def unlink(writer: Path, reader: Path) -> None:
    (writer / "file").touch()
    expect("exists before", (reader / "file").exists(), True)
    (writer / "file").unlink()
    expect("exists", (reader / "file").exists(), False)


def mkdir_and_rmdir(writer: Path, reader: Path) -> None:
    expect("exists before", (reader / "folder").exists(), False)
    (writer / "folder").mkdir()
    expect("is a folder", (reader / "folder").is_dir(), True)
    (writer / "folder").rmdir()
    expect("exists after rmdir", (reader / "folder").exists(), False)


def replace_symlink(writer: Path, reader: Path) -> None:
    for target in "one", "two":
        (writer / "link").unlink(missing_ok=True)
        (writer / "link").symlink_to(target)
        expect("target", (reader / "link").readlink(), Path(target))


def rename_over_file(writer: Path, reader: Path) -> None:
    (writer / "file").write_bytes(OLD)
    (writer / "draft").write_bytes(NEW)
    expect("contents before", (reader / "file").read_bytes(), OLD)
    expect("draft before", (reader / "draft").exists(), True)
    (writer / "draft").rename(writer / "file")
    expect("draft exists", (reader / "draft").exists(), False)
    expect("contents", (reader / "file").read_bytes(), NEW)


def rename_folder_with_open_file(writer: Path, reader: Path) -> None:
    (writer / "old").mkdir()
    (writer / "old/file").write_bytes(OLD)
    with opened(reader / "old/file") as reading:
        expect("contents before", contents(reading), OLD)
        (writer / "old").rename(writer / "new")
        with opened(writer / "new/file", os.O_WRONLY) as writing:
            os.pwrite(writing, NEW, 0)
            expect("open file", contents(reading), NEW)
            expect("old name exists", (reader / "old/file").exists(), False)
            expect("under the new name", (reader / "new/file").read_bytes(), NEW)


def hard_link(writer: Path, reader: Path) -> None:
    (writer / "first").write_bytes(OLD)
    os.link(writer / "first", writer / "second")
    with opened(reader / "second") as reading, opened(writer / "first", os.O_WRONLY) as writing:
        expect("contents before", contents(reading), OLD)
        os.pwrite(writing, NEW, 0)
        expect("open file", contents(reading), NEW)
        expect("opened afresh", (reader / "second").read_bytes(), NEW)


def xattrs(writer: Path, reader: Path) -> None:
    name = "user.colour"
    (writer / "file").touch()
    try:
        os.setxattr(writer / "file", name, b"red")
    except OSError as error:
        if error.errno != errno.EOPNOTSUPP:
            raise
        return
    expect("value before", os.getxattr(reader / "file", name), b"red")
    os.setxattr(writer / "file", name, b"tan")
    expect("value", os.getxattr(reader / "file", name), b"tan")
    expect("listed", name in os.listxattr(reader / "file"), True)
    os.removexattr(writer / "file", name)
    expect("listed after removal", name in os.listxattr(reader / "file"), False)


def records(side: int) -> list[bytes]:
    return [b"%d %02d\n" % (side, number) for number in range(APPENDS)]


@contextmanager
def log_open_twice(one: Path, other: Path) -> Iterator[tuple[int, int]]:
    (one / "log").touch()
    flags = os.O_WRONLY | os.O_APPEND
    with opened(one / "log", flags) as first, opened(other / "log", flags) as second:
        yield first, second


def interleaved_appends(one: Path, other: Path) -> None:
    wanted = b""
    with log_open_twice(one, other) as files:
        for pair in zip(records(0), records(1), strict=True):
            for file, record in zip(files, pair, strict=True):
                os.write(file, record)
                wanted += record
        for folder in one, other:
            expect("log", (folder / "log").read_bytes(), wanted)


def concurrent_appends(one: Path, other: Path) -> None:
    # An error ends its thread with a traceback, and its records are then missed.
    def write(side: int, file: int) -> None:
        for record in records(side):
            os.write(file, record)

    with log_open_twice(one, other) as files:
        threads = [Thread(target=write, args=pair) for pair in enumerate(files)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        for folder in one, other:
            lines = (folder / "log").read_bytes().splitlines(keepends=True)
            # The sort is stable, so each side's records must already be in order.
            by_side = sorted(lines, key=lambda line: line[0])
            expect("log", b"".join(by_side), b"".join(records(0) + records(1)))


CHECKS = [
    overwrite,
    append,
    truncate,
    chmod,
    utimes,
    create,
    listing,
    unlink,
    mkdir_and_rmdir,
    replace_symlink,
    rename_over_file,
    rename_folder_with_open_file,
    hard_link,
    xattrs,
    interleaved_appends,
    concurrent_appends,
]


def main() -> int:
    known = {check.__name__: check for check in CHECKS}
    chosen = sys.argv[3:] or list(known)
    if len(sys.argv) < 3 or not known.keys() >= set(chosen):
        print(__doc__, file=sys.stderr)
        return 2
    a, b = map(Path, sys.argv[1:3])
    run, status = os.urandom(4).hex(), 0
    for direction, writer, reader in ("A to B", a, b), ("B to A", b, a):
        for name in chosen:
            folder = f"{run} {name} {direction}"
            (writer / folder).mkdir()
            try:
                known[name](writer / folder, reader / folder)
            except (StaleError, OSError) as error:
                kind = "stale" if isinstance(error, StaleError) else "error"
                print(f"{kind}: {name}, {direction}: {error}", flush=True)
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
