"""Commands that read sectors, and the faults that they meet."""

from collections.abc import Callable

from .disc import Disc, Mode, Profile, Track
from .drive import Drive, Pointers
from .scsi import Command, CommandError, Sense
from .sector import DATA_SIZE, RAW_SIZE, sector_at

# READ CD's sector types, and the bits by which it asks for a sector's parts.
ANY_TYPE, AUDIO, MODE1, FORM1, FORM2 = 0, 1, 2, 4, 5
SYNC, SUBHEADER, HEADER, USER_DATA, ERROR_CODES, ANY_PART = 0x80, 0x40, 0x20, 0x10, 0x08, 0xF8
C2_POINTERS, C2_POINTERS_AND_SUMMARY = 0x02, 0x04
RAW_SUBCHANNEL, Q_SUBCHANNEL = 1, 2

SAMPLE_SIZE = 4
# The eight bytes that a C2 fault spoils share one byte of pointers.
C2_DAMAGE_AT = 800


def read(drive: Drive, command: Command) -> bytes:
    disc, start = drive.ready_disc(), command.number(2, 6)
    count = command.number(7, 9) if command[0] == 0x28 else command.number(6, 10)

    def user_data(track: Track, sector: int) -> bytes:
        if track.stride == DATA_SIZE:
            return track.stored(sector)
        kind, parts = _split(track, track.raw(sector))
        if kind not in (MODE1, FORM1):
            raise CommandError(Sense.WRONG_MODE)
        return parts[USER_DATA]

    data = _gather(drive, disc, range(start, start + count), user_data)
    drive.history.bytes_read += len(data)
    return data


def read_cd(drive: Drive, command: Command) -> bytes:
    disc = drive.ready_disc()
    if disc.profile is not Profile.CD:
        raise CommandError(Sense.WRONG_MODE)
    if command[0] == 0xBE:
        start = int.from_bytes(command.cdb[2:6], "big", signed=True)
        sectors = range(start, start + command.number(6, 9))
    else:
        sectors = range(sector_at(command.cdb[3:6]), sector_at(command.cdb[6:9]))
    wants_pointers = command[9] & (C2_POINTERS | C2_POINTERS_AND_SUMMARY)
    if wants_pointers and drive.habits.pointers is not Pointers.ON:
        raise CommandError(Sense.BAD_FIELD)

    def selected_parts(track: Track, sector: int) -> bytes:
        is_audio = track.mode is Mode.AUDIO
        is_damaged = sector in drive.habits.c2 or sector in drive.habits.flaky
        drive.habits.flaky.discard(sector)
        shift_samples = drive.habits.offset_samples + drive.drift_samples
        raw = _audio(disc, sector, shift_samples) if is_audio else track.raw(sector)
        if is_damaged:
            raw = raw[:C2_DAMAGE_AT] + drive.random.randbytes(8) + raw[C2_DAMAGE_AT + 8 :]
        kind, parts = _split(track, raw)
        if command[1] >> 2 & 7 not in (ANY_TYPE, kind):
            raise CommandError(Sense.WRONG_MODE)
        data = b"".join(part for bit, part in parts.items() if command[9] & bit)
        if wants_pointers:
            pointers = bytes(C2_DAMAGE_AT // 8) + b"\xff" * is_damaged
            data += pointers.ljust(294 if command[9] & C2_POINTERS else 296, b"\0")
        return data + _subchannel(track, sector, command[10] & 7)

    data = _gather(drive, disc, sectors, selected_parts)
    drive.history.bytes_read += RAW_SIZE * len(sectors)
    return data


def _gather(
    drive: Drive, disc: Disc, sectors: range, read_one: Callable[[Track, int], bytes]
) -> bytes:
    drive.pass_over(sectors)
    data = bytearray()
    for sector in sectors:
        try:
            data += read_one(_readable_track(drive, disc, sector), sector)
        except CommandError as error:
            # Linux takes the sectors before a named one as read, so they must be delivered.
            if drive.habits.names_failed_sector or error.sense is Sense.RUN_OUT:
                error.sector, error.data = sector, bytes(data)
            raise
    return bytes(data)


def _readable_track(drive: Drive, disc: Disc, sector: int) -> Track:
    if not 0 <= sector < disc.end + drive.habits.run_out_sectors:
        raise CommandError(Sense.OUT_OF_RANGE)
    if sector >= disc.end:
        raise CommandError(Sense.RUN_OUT)
    track = disc.track_at(sector)
    if not track or sector in drive.habits.bad:
        raise CommandError(Sense.UNREADABLE)
    if sector in drive.habits.scrambled:
        raise CommandError(Sense.SCRAMBLED)
    return track


def _split(track: Track, raw: bytes) -> tuple[int, dict[int, bytes]]:
    """The sector's type, and its parts in order."""
    if track.mode is Mode.AUDIO:
        return AUDIO, {ANY_PART: raw}
    if raw[15] != 2:
        kind, start, end = MODE1, 16, 16 + DATA_SIZE
    elif raw[18] & 0x20:
        kind, start, end = FORM2, 24, RAW_SIZE
    else:
        kind, start, end = FORM1, 24, 24 + DATA_SIZE
    return kind, {
        SYNC: raw[:12],
        HEADER: raw[12:16],
        SUBHEADER: raw[16:start],
        USER_DATA: raw[start:end],
        ERROR_CODES: raw[end:],
    }


def _audio(disc: Disc, sector: int, shift_samples: int) -> bytes:
    """What a shift brings in from outside the audio tracks is silence."""
    first, skip = divmod(sector * RAW_SIZE + shift_samples * SAMPLE_SIZE, RAW_SIZE)
    data = b""
    for each in (first, first + 1):
        track = disc.track_at(each)
        data += track.raw(each) if track and track.mode is Mode.AUDIO else bytes(RAW_SIZE)
    return data[skip : skip + RAW_SIZE]


def _subchannel(track: Track, sector: int, selection: int) -> bytes:
    if selection == RAW_SUBCHANNEL:
        p = sector < track.start
        q_bits = (byte >> bit & 1 for byte in track.q(sector) for bit in reversed(range(8)))
        return bytes(p << 7 | q << 6 for q in q_bits)
    if selection == Q_SUBCHANNEL:
        return track.q(sector) + bytes(4)
    return bytes(96) if selection else b""
