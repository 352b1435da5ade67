//! A stream of the changes under a prefix, from one member.

use std::io::{BufRead, BufReader, Read};
use std::sync::Arc;

use ureq::BodyReader;

use super::fault::Setback;
use super::gateway::{ANSWER_LIMIT_BYTES, too_long};
use super::messages::{self, WatchMessage};
use super::rotation::Rotation;
use super::{Event, Fault};

/// A member that hangs looks like one with nothing to tell, until the watch's lifetime ends.
pub struct Watch {
    /// Or why it has ended. To read on after a fault could skip events.
    stream: Result<BufReader<BodyReader<'static>>, Fault>,
    member: usize,
    rotation: Arc<Rotation>,
}

impl Watch {
    /// Waits for etcd's confirmation, since that is where it refuses a login.
    pub(super) fn confirmed(
        body: BodyReader<'static>,
        member: usize,
        rotation: Arc<Rotation>,
    ) -> Result<Self, Setback> {
        let mut stream = BufReader::new(body);
        match read_message(&mut stream)?[..] {
            [] => Ok(Self { stream: Ok(stream), member, rotation }),
            _ => Err(Fault::nonsense().into()),
        }
    }

    /// Blocks until there are some. They are whole revisions, in order. The fault at the end of the
    /// watch's lifetime is `Late`. Any fault is the watch's last.
    pub fn next_events(&mut self) -> Result<Vec<Event>, Fault> {
        let stream = self.stream.as_mut().map_err(|fault| fault.clone())?;
        let fault = loop {
            match read_message(stream) {
                Ok(events) if events.is_empty() => {}
                Ok(events) => return Ok(events),
                Err(setback) => break setback.into_fault(),
            }
        };
        if fault.is_of_member() && fault != Fault::Late {
            self.rotation.move_on_from(self.member);
        }
        self.stream = Err(fault.clone());
        Err(fault)
    }
}

fn read_message(stream: &mut impl BufRead) -> Result<Vec<Event>, Setback> {
    let mut line = Vec::new();
    let length = stream.take(ANSWER_LIMIT_BYTES).read_until(b'\n', &mut line);
    match length.map_err(ureq::Error::from)? as u64 {
        0 => Err(Fault::Unreachable("it has ended the watch".into()).into()),
        ANSWER_LIMIT_BYTES => Err(too_long().into()),
        _ => messages::parse::<WatchMessage>(&line)?.into_events(),
    }
}
