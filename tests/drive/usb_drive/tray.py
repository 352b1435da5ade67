"""Carries out the verbs of the guest's `tray`, which the package's head lists.

A request is a line of words between tabs, the first of them an id. The answer is any number of
lines `ID say TEXT`, then `ID exit STATUS`.
"""

import socket
from pathlib import Path

from . import image
from .cable import Cable
from .disc import Profile
from .drive import Drive, Habits, Pointers, Sectors


class RefusedError(Exception):
    """The request is well formed, but the drive is in no state for it."""


class Tray:
    def __init__(self, cable: Cable) -> None:
        self._cable = cable
        self._drive = Drive()
        self._folder = Path()

    def serve(self, connection: socket.socket) -> None:
        """Returns when QEMU hangs up."""
        for line in connection.makefile("r", encoding="utf-8", errors="replace"):
            request_id, *words = line.rstrip("\n").split("\t")
            status, text = self.answer(words)
            lines = [*(f"say {each}" for each in text.splitlines()), f"exit {status}"]
            connection.sendall("".join(f"{request_id} {each}\n" for each in lines).encode())

    def answer(self, words: list[str]) -> tuple[int, str]:
        try:
            with self._drive.mutex:
                if self._act(words) or _set_habit(self._drive.habits, words):
                    return 0, ""
                return 0, _ask(self._drive, words)
        except (RefusedError, ValueError, OSError) as error:
            return 1 if isinstance(error, RefusedError) else 2, f"tray {' '.join(words)}: {error}"

    def _act(self, words: list[str]) -> bool:
        drive = self._drive
        match words:
            case ["begin", folder]:
                self._cable.unplug()
                self._drive, self._folder = Drive(), Path(folder)
            case ["insert", name]:
                drive.insert(image.load(self._folder / name, None))
            case ["insert", name, "cd" | "dvd" | "rw" | "bd" as medium]:
                drive.insert(image.load(self._folder / name, Profile[medium.upper()]))
            case ["rewrite", name]:
                if not drive.disc:
                    raise RefusedError("there is no disc")
                profile = None if name.endswith(".cue") else drive.disc.profile
                drive.disc = image.load(self._folder / name, profile)
            case ["eject"]:
                if not drive.press_eject():
                    raise RefusedError("the door is locked")
            case ["force"]:
                drive.unload()
            case ["reset"]:
                drive.reset()
            case ["unplug"]:
                if not self._cable.is_plugged:
                    raise RefusedError("the drive is not plugged in")
                self._cable.unplug()
                drive.lose_power()
            case ["plug"]:
                if self._cable.is_plugged:
                    raise RefusedError("the drive is plugged in already")
                drive.reset()
                self._cable.plug(drive)
            case _:
                return False
        return True


def _set_habit(habits: Habits, words: list[str]) -> bool:
    match words:
        case ["bad", *bounds]:
            habits.bad = _sectors(bounds)
        case ["scrambled", *bounds]:
            habits.scrambled = _sectors(bounds)
        case ["c2", *bounds]:
            habits.c2 = _sectors(bounds)
        case ["flaky", *bounds]:
            habits.flaky = {sector for each in _sectors(bounds).ranges for sector in each}
        case ["spinup", seconds]:
            habits.spin_up_seconds = _seconds(seconds)
        case ["struggle", seconds]:
            habits.struggle_seconds = _seconds(seconds)
        case ["earlysize", sectors]:
            habits.early_size_sectors = _count(sectors)
        case ["runout", sectors]:
            habits.run_out_sectors = _count(sectors)
        case ["pinpoint", "on" | "off" as switch]:
            habits.names_failed_sector = switch == "on"
        case ["streaming", "on" | "off" as switch]:
            habits.accepts_streaming = switch == "on"
        case ["pointers", kind]:
            habits.pointers = Pointers(kind)
        case ["fulltoc", "on" | "off" as switch]:
            habits.gives_full_toc = switch == "on"
        case ["offset", samples]:
            habits.offset_samples = int(samples)
        case ["jitter", samples]:
            habits.jitter_samples = _count(samples)
        case _:
            return False
    return True


def _ask(drive: Drive, words: list[str]) -> str:
    history = drive.history
    match words:
        case ["state"]:
            return f"disc={drive.disc is not None} locked={drive.is_locked}"
        case ["speed"]:
            return f"cd={drive.speeds.cd} streaming={drive.speeds.streaming}"
        case ["reads"]:
            return str(history.bytes_read)
        case ["seeks"]:
            return str(history.seeks)
        case ["failures"]:
            return str(history.failed_reads)
        case ["commands"]:
            return str(history.opcodes.total())
        case ["commands", *opcodes]:
            return str(sum(history.opcodes[opcode] for opcode in bytes.fromhex(" ".join(opcodes))))
        case ["log"]:
            return _ask(drive, ["log", "20"])
        case ["log", count]:
            return "\n".join(list(history.log)[max(len(history.log) - _count(count), 0) :])
    raise ValueError("no such verb, or the wrong arguments for it")


def _count(word: str) -> int:
    if not 0 <= int(word) < 2**31:
        raise ValueError(f"{word} is out of range")
    return int(word)


def _seconds(word: str) -> float:
    if not 0 <= float(word) <= 3600:
        raise ValueError(f"{word} is out of range")
    return float(word)


def _sectors(words: list[str]) -> Sectors:
    bounds = [_count(word) for word in words]
    ranges = tuple(map(range, bounds[::2], bounds[1::2]))
    if len(bounds) % 2 or not all(ranges):
        raise ValueError("each range is FROM TO, with FROM less than TO")
    return Sectors(ranges)
