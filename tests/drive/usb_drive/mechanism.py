"""Commands about the drive itself: what it is, its state, its tray and its speed."""

import struct

from .disc import Profile
from .drive import Drive, MediaEvent, Pointers
from .scsi import Command, CommandError, Sense, with_length

TOP_SPEED_KB_PER_S = 8467
ALL_PAGES = 0x3F
MODE_PAGES = {
    0x01: bytes(10),  # error recovery
    0x0E: bytes((4, 0, 0, 0, 0, 0, 1, 255, 2, 255, 0, 0, 0, 0)),  # audio ports
}
FEATURES = {
    0x01: bytes((0, 0, 0, 8)),  # core: attached by USB
    0x03: bytes((0x29, 0, 0, 0)),  # removable medium: a tray that ejects and locks
}
PERFORMANCE_DESCRIPTOR = struct.Struct(">B11xII8x")


def _capabilities_page(drive: Drive) -> dict[int, bytes]:
    """It claims an accurate stream even when it jitters, as some drives do."""
    audio = 0x67 if drive.habits.pointers is Pointers.OFF else 0x77
    speeds = struct.pack(">4H16x", TOP_SPEED_KB_PER_S, 256, 256, TOP_SPEED_KB_PER_S)
    return {0x2A: bytes((0x0B, 0, 0x71, audio, 0x29, 3)) + speeds}


def _read_features(drive: Drive) -> dict[int, bytes]:
    cd, dvd, cd_text, pointers = 0x1E, 0x1F, 1, 2
    abilities = cd_text if drive.habits.pointers is Pointers.OFF else cd_text | pointers
    return {cd: bytes((abilities, 0, 0, 0)), dvd: b""}


def test_unit_ready(drive: Drive, _command: Command) -> None:
    drive.ready_disc()


def seek(drive: Drive, _command: Command) -> None:
    drive.ready_disc()


def request_sense(drive: Drive, _command: Command) -> bytes:
    error = drive.last_error
    key, code, qualifier = error.sense.value
    valid = 0 if error.sector is None else 0x80
    return struct.pack(">BxBiB4xBB4x", 0x70 | valid, key, error.sector or 0, 10, code, qualifier)


def inquiry(_drive: Drive, command: Command) -> bytes:
    wants_vital_product_data = command[1] & 1
    if wants_vital_product_data:
        raise CommandError(Sense.BAD_FIELD)
    names = b"OPTICACH" + b"TEST DRIVE".ljust(16) + b"1.0 "
    return bytes((5, 0x80, 0, 0x32, 91, 0, 0, 0)) + names.ljust(88, b"\0")


def mode_select(_drive: Drive, _command: Command) -> None:
    """Accepted, and changes nothing."""


def mode_sense(drive: Drive, command: Command) -> bytes:
    pages = b"".join(
        bytes((code, len(page))) + page
        for code, page in (MODE_PAGES | _capabilities_page(drive)).items()
        if command[2] & 0x3F in (code, ALL_PAGES)
    )
    if not pages:
        raise CommandError(Sense.BAD_FIELD)
    is_ten_bytes = command[0] == 0x5A
    return with_length(bytes(6) + pages) if is_ten_bytes else with_length(bytes(3) + pages, 1)


def start_stop_unit(drive: Drive, command: Command) -> None:
    eject, load = 2, 3
    if command[4] == eject:
        if drive.is_locked:
            raise CommandError(Sense.LOCKED)
        drive.unload()
    elif command[4] == load:
        drive.is_open = False


def prevent_removal(drive: Drive, command: Command) -> None:
    is_persistent = command[4] & 2
    if not is_persistent:
        drive.is_locked = bool(command[4] & 1)


def get_configuration(drive: Drive, command: Command) -> bytes:
    current = drive.disc.profile if drive.disc else 0
    profiles = b"".join(struct.pack(">HBx", each, each == current) for each in Profile)
    first, wants_only_first = command.number(2, 4), command[1] & 3 == 2
    features = b"".join(
        struct.pack(">HBB", code, 1, len(data)) + data
        for code, data in ({0: profiles} | FEATURES | _read_features(drive)).items()
        if code == first or (code > first and not wants_only_first)
    )
    return with_length(struct.pack(">2xH", current) + features, 4)


def get_event_status(drive: Drive, command: Command) -> bytes:
    media_class, no_event_available = 4, 0x80
    supported = 1 << media_class
    if not command[4] & supported:
        return with_length(bytes((no_event_available, supported)))
    event = drive.events.popleft() if drive.events else MediaEvent.NONE
    status = (drive.disc is not None) << 1 | drive.is_open
    return with_length(bytes((media_class, supported, event, status, 0, 0)))


def set_cd_speed(drive: Drive, command: Command) -> None:
    kb_per_s = command.number(2, 4)
    drive.speeds.cd = "max" if kb_per_s == 0xFFFF else str(kb_per_s)


def set_streaming(drive: Drive, command: Command) -> None:
    if not drive.habits.accepts_streaming:
        raise CommandError(Sense.BAD_OPCODE)
    drive.ready_disc()
    descriptor_type, length = command[8], command.number(9, 11)
    if descriptor_type != 0:
        raise CommandError(Sense.BAD_FIELD)
    if length == 0:
        return
    if not length == len(command.parameters) == PERFORMANCE_DESCRIPTOR.size:
        raise CommandError(Sense.BAD_PARAMETER_LENGTH)
    flags, size_kb, time_ms = PERFORMANCE_DESCRIPTOR.unpack(command.parameters)
    restores_defaults = flags & 4
    if not restores_defaults and time_ms == 0:
        raise CommandError(Sense.BAD_PARAMETER)
    drive.speeds.streaming = "max" if restores_defaults else str(size_kb * 1000 // time_ms)
