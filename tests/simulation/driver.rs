//! What the real driver does around a `Machine`, and the network between it and the server.

use opticache::site::tokens::protocol::{Action, Reply, Request, Revision};

use crate::plan::Sabotage;
use crate::world::{MS, Micros, SECOND, Step, World};

const TIMEOUT: Micros = SECOND;

pub struct Watch {
    generation: u64,
    next: Revision,
    has_started: bool,
    is_scheduled: bool,
    pub is_silent: bool,
    pub is_broken: bool,
}

impl World {
    /// Follows every input.
    pub fn drive(&mut self, node: usize) {
        let clock = self.clock(node);
        self.process(node).machine.advance(clock);
        self.check_trust(node);
        self.start_admitted_calls(node);
        self.start_duties(node);
        if let Some(request) = self.process(node).machine.next_request(clock) {
            self.send(node, request);
        }
        self.follow_watch_order(node);
        let (now, rate) = (self.now, self.nodes[node].clock_rate_ppm);
        let process = self.process(node);
        if process.machine.has_left() && process.calls.is_empty() {
            self.count("unmounts");
            self.write_back(node);
            return self.end_process(node);
        }
        let is_trusted = process.machine.is_trusted(clock);
        process.trusted_since = is_trusted.then(|| process.trusted_since.unwrap_or(now));
        let pause = (process.machine.next_wakeup(clock) - clock).as_micros() as u64;
        let wakeup = now + pause * 1_000_000 / rate + 2;
        if process.wakeup.is_none_or(|planned| wakeup < planned) {
            process.wakeup = Some(wakeup);
            self.at(wakeup, node, Step::Wake);
        }
    }

    /// `None` for a message that is lost.
    fn latency(&mut self, node: usize, cut_until: Micros) -> Option<Micros> {
        let is_lossy = self.now < self.nodes[node].troubles.lossy;
        let longest = match self.random.below(10) {
            _ if self.now < cut_until => return None,
            0 | 1 if is_lossy => return None,
            2 if is_lossy => 20 * SECOND,
            3 | 4 if is_lossy => 900 * MS,
            _ => self.plan.latency,
        };
        Some(50 + self.random.below(longest))
    }

    fn send(&mut self, node: usize, request: Request) {
        self.check_request(&request);
        let number = self.new_number();
        let process = self.process(node);
        process.awaited = Some(number);
        if let Action::Write(..) = request.action {
            process.session = Some(request.session);
        }
        let is_refused = self.now < self.server_down_until && self.one_in(2);
        self.at(self.now + if is_refused { MS } else { TIMEOUT }, node, Step::TimeOut(number));
        if let Some(latency) = self.latency(node, self.nodes[node].troubles.unable_to_send) {
            self.at(self.now + latency, node, Step::Arrive(number, request));
        }
    }

    pub fn arrive(&mut self, node: usize, number: u64, request: &Request) {
        if self.now < self.server_down_until {
            // A member may keep it until there is a leader again.
            if self.one_in(4) {
                let time = self.server_down_until + self.random.below(100 * MS);
                self.at(time, node, Step::Arrive(number, request.clone()));
            }
            return;
        }
        let mut reply = self.server.carry_out(request);
        if reply.has_acted && request.action == Action::Remove {
            self.check_removal(node, request.session);
        }
        if reply.latest_event == reply.revision {
            (0..self.nodes.len()).for_each(|watcher| self.schedule_delivery(watcher));
        }
        if self.plan.sabotage == Some(Sabotage::ForgedYields) {
            for beat in reply.beats.iter_mut().flatten() {
                (beat.value.seen, beat.value.withheld) = (reply.revision, Vec::new());
            }
        }
        let has_written = reply.has_acted && matches!(request.action, Action::Write(..));
        let clock = self.clock(node);
        if let Some(process) = &mut self.nodes[node].process
            && has_written
            && process.session == Some(request.session)
        {
            process.beat_taken = clock;
        }
        let is_awaited =
            self.nodes[node].process.as_ref().is_some_and(|it| it.awaited == Some(number));
        match self.latency(node, self.nodes[node].troubles.unable_to_receive) {
            _ if !is_awaited => self.tally.add("writes after their timeout", has_written.into()),
            None => self.tally.add("lost answers", has_written.into()),
            Some(latency) => self.at(self.now + latency, node, Step::Answer(number, reply)),
        }
    }

    pub fn answer(&mut self, node: usize, reply: Option<Reply>) {
        let clock = self.clock(node);
        let process = self.process(node);
        process.awaited = None;
        match reply {
            Some(reply) => process.machine.take_reply(reply, clock),
            None => process.machine.fail(clock),
        }
        self.drive(node);
    }

    fn follow_watch_order(&mut self, node: usize) {
        let process = self.process(node);
        let order = process.machine.watch_order();
        if order.map(|it| it.generation) != process.watch.as_ref().map(|it| it.generation) {
            process.watch = order.map(|order| Watch {
                generation: order.generation,
                next: order.first_revision,
                has_started: false,
                is_scheduled: false,
                is_silent: false,
                is_broken: false,
            });
            self.schedule_delivery(node);
        }
    }

    pub fn schedule_delivery(&mut self, node: usize) {
        let watch = self.nodes[node].process.as_mut().and_then(|it| it.watch.as_mut());
        if watch.is_some_and(|it| !it.is_silent && !std::mem::replace(&mut it.is_scheduled, true)) {
            let latency = self.latency(node, 0).unwrap_or(SECOND);
            self.at(self.now + latency, node, Step::Deliver);
        }
    }

    pub fn deliver(&mut self, node: usize) {
        let troubles = &self.nodes[node].troubles;
        let cut_until = troubles.unable_to_receive.max(troubles.deaf_to_watches);
        let is_cut = self.now < cut_until.max(self.server_down_until);
        let process = self.nodes[node].process.as_mut().unwrap();
        let Some(watch) = &mut process.watch else { return };
        watch.is_scheduled = false;
        watch.is_silent |= is_cut;
        match self.server.events_from(watch.next) {
            _ if watch.is_silent => return self.count("silent watches"),
            Some(events) if !watch.is_broken => {
                watch.has_started = true;
                let events = events[..events.len().min(1 + self.random.below(8) as usize)].to_vec();
                let Some(last) = events.last() else { return };
                watch.next = last.revision + 1;
                process.machine.hear(watch.generation, events);
                if self.server.events_from(watch.next).is_some_and(|rest| !rest.is_empty()) {
                    self.schedule_delivery(node);
                }
            }
            events => {
                // A watch that was running learns of the compaction when it is made again.
                let is_compacted = events.is_none() && !watch.has_started;
                watch.is_silent = true;
                process.machine.lose_watch(watch.generation, is_compacted);
                self.count(if is_compacted { "compacted watches" } else { "broken watches" });
            }
        }
        self.drive(node);
    }
}
