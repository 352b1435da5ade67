"""Commands that describe the disc: its size, sessions and tracks."""

import struct

from . import cd_text
from .disc import Disc, Mode, Profile, Track
from .drive import Drive
from .scsi import Command, CommandError, Sense, with_length
from .sector import DATA_SIZE, time_of

TRACKS, LAST_SESSION, FULL_TOC, CD_TEXT = 0, 1, 2, 5
FIRST_TRACK, LAST_TRACK, SESSION_END, LEAD_OUT = 0xA0, 0xA1, 0xA2, 0xAA
POSITION_ADR = 0x10
DVD_DATA_START = 0x30000


def read_capacity(drive: Drive, _command: Command) -> bytes:
    sectors = drive.habits.early_size_sectors
    if not (sectors and drive.is_becoming_ready):
        sectors = drive.ready_disc().end + drive.habits.run_out_sectors
    return struct.pack(">II", sectors - 1, DATA_SIZE)


def read_toc(drive: Drive, command: Command) -> bytes:
    disc = drive.ready_disc()
    first, last = disc.tracks[0], disc.tracks[-1]
    # Older programs, and Linux, put the format in the last byte.
    form, start = command[2] & 15 or command[9] >> 6, command[6]

    def entry(track: Track, point: int, sector: int) -> bytes:
        address = b"\0" + time_of(sector) if command[1] & 2 else struct.pack(">i", sector)
        return bytes((0, POSITION_ADR | track.control, point, 0)) + address

    if form == TRACKS and (start <= last.number or start == LEAD_OUT):
        entries = [entry(it, it.number, it.start) for it in disc.tracks if it.number >= start]
        entries.append(entry(last, LEAD_OUT, disc.end + drive.habits.run_out_sectors))
        return with_length(bytes((first.number, last.number)) + b"".join(entries))
    if form == LAST_SESSION:
        track = disc.session(last.session)[0]
        return with_length(bytes((1, last.session)) + entry(track, track.number, track.start))
    if form == FULL_TOC and drive.habits.gives_full_toc:
        entries = [_lead_in(disc, session) for session in range(max(start, 1), last.session + 1)]
        return with_length(bytes((1, last.session)) + b"".join(entries))
    if form == CD_TEXT and disc.text:
        return with_length(bytes(2) + cd_text.packs(disc))
    raise CommandError(Sense.BAD_FIELD)


def _lead_in(disc: Disc, session: int) -> bytes:
    tracks = disc.session(session)
    first, last = tracks[0], tracks[-1]
    points = [
        (first, FIRST_TRACK, bytes((first.number, _disc_type(disc), 0))),
        (last, LAST_TRACK, bytes((last.number, 0, 0))),
        (last, SESSION_END, time_of(last.end)),
        *((track, track.number, time_of(track.start)) for track in tracks),
    ]
    return b"".join(
        struct.pack("BBxB4x", session, POSITION_ADR | track.control, point) + value
        for track, point, value in points
    )


def _disc_type(disc: Disc) -> int:
    is_xa = any(track.mode is Mode.MODE2 for track in disc.tracks)
    return 0x20 if is_xa else 0


def read_disc_information(drive: Drive, _command: Command) -> bytes:
    disc = drive.ready_disc()
    last = disc.tracks[-1]
    finalised, unrestricted, no_next_session = 0x0E, 0x20, b"\xff" * 8
    last_session = (last.session, disc.session(last.session)[0].number, last.number)
    head = bytes((finalised, 1, *last_session, unrestricted, _disc_type(disc)))
    return with_length(head + bytes(7) + no_next_session + bytes(10))


def read_track_information(drive: Drive, command: Command) -> bytes:
    disc, wanted = drive.ready_disc(), command.number(2, 6)
    is_by_number = command[1] & 3
    by_number = {track.number: track for track in disc.tracks}
    track = by_number.get(wanted) if is_by_number else disc.track_at(wanted)
    if not track:
        raise CommandError(Sense.BAD_FIELD)
    head = struct.pack("BBxBBx", track.number, track.session, track.control, track.mode)
    return with_length(head + struct.pack(">I12xI8x", track.start, track.end - track.start))


def read_subchannel(drive: Drive, command: Command) -> bytes:
    """Audio is never playing, and there is no catalogue number or ISRC."""
    drive.ready_disc()
    form, current_position, no_audio_status = command[3], 1, 0x15
    body = bytes([form]).ljust(12 if form == current_position else 20, b"\0")
    return bytes((0, no_audio_status)) + with_length(body)


def read_dvd_structure(drive: Drive, command: Command) -> bytes:
    disc, form = drive.ready_disc(), command[7]
    physical_format, copyright_information = 0, 1
    if disc.profile is Profile.DVD and form == physical_format:
        body = struct.pack(">2x4BII", 1, 2, 1, 0, DVD_DATA_START, DVD_DATA_START + disc.end - 1)
        return with_length(body.ljust(2 + DATA_SIZE, b"\0"))
    if disc.profile is Profile.DVD and form == copyright_information:
        return with_length(struct.pack("2x?3x", bool(drive.habits.scrambled.ranges)))
    raise CommandError(Sense.BAD_FIELD)
