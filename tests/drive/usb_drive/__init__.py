"""A simulated USB optical drive with a physical drive's habits, for the virtual machine.

It answers the MMC commands of Linux's own driver: data, audio, raw sectors, C2 pointers, the Q
subchannel and CD-TEXT. It cannot write, play audio or exchange CSS keys.

A scenario that has `export drive=usb` works it with `tray VERB ...`, which exits with 1 when the
drive refuses and with 2 when the request is wrong.

The disc and the cable:
    insert IMAGE [MEDIUM]     close the tray on IMAGE, a path from the scenario's folder. MEDIUM is
                              cd, dvd, rw (DVD+RW) or bd; without it a .cue is a CD, the rest DVDs
    rewrite IMAGE             other contents with no media change, as after burning
    eject                     press the button; a locked door refuses, and only sends an event
    force                     take the disc out whatever the lock says
    reset                     as after a suspend: same disc and lock, a unit attention, a spin-up
    unplug, plug              the USB cable, which also is the power: the disc stays in, the lock
                              is lost. Neither waits for the guest's kernel to notice.

Faults, which outlast the disc. RANGES is `FROM TO [FROM TO ...]` in sectors, each without its TO.
They replace the earlier ones, so the verb alone clears its fault.
    bad RANGES                unreadable
    scrambled RANGES          refused as CSS sectors are
    c2 RANGES                 READ CD succeeds with wrong bytes, and flags them in its C2 pointers.
                              The bytes differ each time, and READ(10) corrects them
    flaky RANGES              the same, but only at each sector's first READ CD

Habits, which outlast the disc too. Numbers start at 0.
    spinup SECONDS            how long it is "becoming ready" after insert, reset or plug
    earlysize SECTORS         meanwhile READ CAPACITY succeeds with this size (0: it fails)
    struggle SECONDS          how long each read of a bad sector takes to fail
    runout SECTORS            the capacity counts this many unreadable ones, as on a CD-R
    pinpoint on|off           a failed read names its sector and delivers those before it (starts
                              off; a read of run-out blocks always does)
    streaming on|off          whether SET STREAMING is accepted (starts on)
    pointers on|off|refused   whether it has C2 pointers (starts on); refused, it only says so
    fulltoc on|off            whether READ TOC gives the full table, with sessions (starts on)
    offset SAMPLES            audio comes this much early
    jitter SAMPLES            after each seek, audio is off by up to this much

Questions. Counts start with the scenario.
    state                     `disc=True locked=False`
    speed                     `cd=706 streaming=none`: what SET CD SPEED and SET STREAMING last
                              asked for, in kB/s or `max`; forgotten at a disc change or a reset
    reads                     the bytes of successful reads
    seeks                     the number of reads that did not start where the last one ended
    failures                  the number of failed reads
    commands [OPCODE...]      the number of commands, or of those with these hexadecimal opcodes:
                              00 and 4a poll, 28 reads, and 25, 43, 46, 51 and 52 probe
    log [COUNT]               the last commands (20): time, bytes, name, and size or sense

`begin FOLDER` is the runner's: it gives the next scenario a new drive, unplugged and empty.
"""
