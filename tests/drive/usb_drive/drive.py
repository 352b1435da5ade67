"""The drive's state, and what a hand or a cable can do to it."""

import random
import threading
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum

from .disc import Disc
from .scsi import CommandError, Sense


class MediaEvent(IntEnum):
    NONE = 0
    EJECT_REQUEST = 1
    NEW_MEDIA = 2
    REMOVAL = 3


class Pointers(StrEnum):
    ON = "on"
    OFF = "off"
    REFUSED = "refused"


@dataclass(frozen=True)
class Sectors:
    ranges: tuple[range, ...] = ()

    def __contains__(self, sector: int) -> bool:
        return any(sector in each for each in self.ranges)


@dataclass
class Habits:
    """What a scenario has set. The package's head explains each."""

    bad: Sectors = Sectors()
    scrambled: Sectors = Sectors()
    c2: Sectors = Sectors()
    flaky: set[int] = field(default_factory=set)
    spin_up_seconds: float = 0
    struggle_seconds: float = 0
    early_size_sectors: int = 0
    run_out_sectors: int = 0
    names_failed_sector: bool = False
    accepts_streaming: bool = True
    pointers: Pointers = Pointers.ON
    gives_full_toc: bool = True
    offset_samples: int = 0
    jitter_samples: int = 0


@dataclass
class Speeds:
    """What each command last asked for: a number of kB/s, `max` or `none`."""

    cd: str = "none"
    streaming: str = "none"


@dataclass
class History:
    started: float = field(default_factory=time.monotonic)
    bytes_read: int = 0
    seeks: int = 0
    failed_reads: int = 0
    opcodes: Counter[int] = field(default_factory=Counter)
    log: deque[str] = field(default_factory=lambda: deque(maxlen=10_000))


class Drive:
    def __init__(self) -> None:
        # Guards all the rest. Commands and `tray` come from a thread each.
        self.mutex = threading.Lock()
        self.habits = Habits()
        self.history = History()
        self.speeds = Speeds()
        self.disc: Disc | None = None
        self.is_open = False
        self.is_locked = False
        self.ready_at = 0.0
        self.attention: Sense | None = None
        self.events: deque[MediaEvent] = deque()
        self.last_error = CommandError(Sense.NONE)
        # Where a read goes on without a seek, and how far the last seek missed.
        self.next_sector: int | None = None
        self.drift_samples = 0
        self.random = random.Random(1)

    @property
    def is_becoming_ready(self) -> bool:
        return self.disc is not None and time.monotonic() < self.ready_at

    def ready_disc(self) -> Disc:
        """Refuses the command at hand unless the disc can be read."""
        if self.is_becoming_ready:
            raise CommandError(Sense.BECOMING_READY)
        if not self.disc:
            raise CommandError(Sense.TRAY_OPEN if self.is_open else Sense.NO_MEDIUM)
        return self.disc

    def pass_over(self, sectors: range) -> None:
        if sectors.start != self.next_sector:
            jitter = self.habits.jitter_samples
            self.drift_samples = self.random.randint(-jitter, jitter)
            self.history.seeks += 1
        self.next_sector = sectors.stop

    def insert(self, disc: Disc) -> None:
        self.disc, self.is_open = disc, False
        self.events.append(MediaEvent.NEW_MEDIA)
        self._start_over(Sense.MEDIUM_CHANGED)

    def unload(self) -> None:
        self.disc, self.is_open, self.speeds = None, True, Speeds()
        self.events.append(MediaEvent.REMOVAL)

    def press_eject(self) -> bool:
        if self.is_locked:
            self.events.append(MediaEvent.EJECT_REQUEST)
            return False
        self.unload()
        return True

    def reset(self) -> None:
        self._start_over(Sense.RESET)

    def lose_power(self) -> None:
        self.is_locked, self.speeds = False, Speeds()
        self.events.clear()

    def _start_over(self, attention: Sense) -> None:
        self.attention, self.speeds = attention, Speeds()
        self.ready_at = time.monotonic() + self.habits.spin_up_seconds
