//! The mount around a `Machine`: its calls, its cache, the kernel's pages, and its duties.

use std::collections::BTreeMap;

use opticache::site::tokens::protocol::{CallId, DutyId};
use opticache::units::{Change, Duty, Effect};

use crate::plan::Sabotage;
use crate::share::{Data, Operation, Place, Value};
use crate::world::{MS, Micros, SECOND, Step, World};

const PATIENCE: Micros = 40 * SECOND;
const WRITE_BACK_TIME: Micros = 30 * SECOND;
const SLOW_SYNC_TIME: Micros = 30 * SECOND;

pub struct Call {
    id: CallId,
    pub operation: Operation,
    pub places: Vec<Place>,
    pub began: Micros,
    /// `None` while it waits.
    pub is_trusted: Option<bool>,
    /// Its session has been removed under it.
    pub is_void: bool,
    has_waited: bool,
    is_for_duty: bool,
    /// What a reader will leave in the cache.
    fetched: Option<Value>,
    changes: Vec<Change>,
}

/// A mapped page, which is read without any call.
pub struct Page {
    /// `false` if it was filled without a token.
    pub is_trusted: bool,
    pub filled: Micros,
}

impl Call {
    pub fn is_waiting(&self) -> bool {
        self.is_trusted.is_none()
    }
}

fn drops(duty: &Duty, place: Place) -> bool {
    match duty {
        Duty::Yield(scopes) | Duty::Release(scopes) => scopes.iter().any(|it| place.is_in(it)),
        Duty::Lapse | Duty::Probe => *duty == Duty::Lapse,
    }
}

fn act_on(cache: &mut BTreeMap<Place, Value>, Change { scope, effect }: &Change) {
    if let Effect::MovedTo(to) = effect {
        let moved = cache.remove(&Place::of(&scope.path));
        cache.remove(&Place::of(to));
        cache.extend(moved.map(|value| (Place::of(to), value)));
    } else {
        cache.retain(|place, _| !place.is_in(scope));
    }
}

impl World {
    pub fn begin_call(&mut self, node: usize, operation: Operation) {
        let (clock, need, number) = (self.clock(node), operation.need(), self.new_number());
        let began = self.now;
        let process = self.process(node);
        let machine = &mut process.machine;
        let is_dropped = |place| process.drops.iter().any(|(_, duty)| drops(duty, place));
        let is_for_duty = matches!(operation, Operation::FillPage(place) if is_dropped(place));
        let entered = match is_for_duty {
            true => machine.try_enter_for_duty(&need, clock),
            false => machine.try_enter(&need, clock),
        };
        let has_waited = entered.is_none();
        let call = Call {
            id: entered.unwrap_or_else(|| machine.wait(need, clock)),
            operation,
            places: operation.places(),
            began,
            is_trusted: None,
            is_void: false,
            has_waited,
            is_for_duty: is_for_duty && !has_waited,
            fetched: None,
            changes: Vec::new(),
        };
        process.calls.insert(number, call);
        if has_waited {
            let is_interrupted = self.plan.clients > 0 && self.one_in(40);
            let patience = if is_interrupted { self.random.below(20 * MS) } else { PATIENCE };
            self.at(began + patience, node, Step::GiveUp(number));
        }
        if has_waited || !self.process(node).machine.is_quiet() {
            self.drive(node);
        } else {
            self.start_admitted_calls(node);
        }
    }

    pub fn start_admitted_calls(&mut self, node: usize) {
        let process = self.process(node);
        let mut admitted = Vec::new();
        for (number, call) in process.calls.iter_mut().filter(|(_, call)| call.is_waiting()) {
            call.is_trusted = process.machine.admission(call.id);
            admitted.extend(call.is_trusted.map(|_| (*number, call.began)));
        }
        for (number, began) in admitted {
            self.check_wait(node, began);
            self.check_exclusion(node, number);
            let longest = self.work_time();
            self.within(longest, node, Step::Perform(number));
        }
    }

    fn work_time(&mut self) -> Micros {
        if self.one_in(20) { self.plan.longest_work } else { MS }
    }

    pub fn perform(&mut self, node: usize, number: u64) {
        let clock = self.clock(node);
        let process = self.nodes[node].process.as_mut().unwrap();
        let call = &process.calls[&number];
        let (operation, place, is_void) = (call.operation, call.places[0], call.is_void);
        let has_token = call.is_trusted == Some(true);
        let (mut cached, mut news) = (None, Vec::new());
        if has_token {
            news = process.machine.take_news();
            if self.plan.sabotage != Some(Sabotage::IgnoredNews) {
                news.iter().for_each(|change| act_on(&mut process.cache, change));
            }
            cached =
                process.cache.get(&place).filter(|_| process.machine.is_trusted(clock)).cloned();
        }
        self.check_news(&news);
        self.count(if cached.is_some() { "cache hits" } else { "looks at the share" });
        let seen =
            cached.clone().unwrap_or_else(|| self.share.look(place, &self.nodes[node].buffer));
        if has_token && !is_void {
            self.check_freshness(node, operation, &seen);
        }
        if !operation.is_write() {
            let fetched = cached.is_none().then_some(seen);
            self.process(node).calls.get_mut(&number).unwrap().fetched = fetched;
        } else if self.change_share(node, operation, &seen, is_void) {
            self.note_own_write(node, number, operation);
            if !is_void {
                self.check_pages(node, operation);
            }
        }
        let longest = self.work_time();
        self.within(longest, node, Step::End(number));
    }

    /// Names reach the share at once, and data through the buffer. False if nothing has changed.
    fn change_share(
        &mut self,
        node: usize,
        operation: Operation,
        seen: &Value,
        is_late: bool,
    ) -> bool {
        let (version, places) = (self.new_number(), operation.places());
        let share = &mut self.share;
        let is_doubtful = is_late || share.damaged_names.contains(&places[0]);
        match (operation, share.names.get(&places[0]).copied()) {
            (Operation::Write(_) | Operation::Append(_), Some(inode)) => {
                let appends = if let Value::File(_, data) = seen { data.appends } else { 0 };
                let appends = appends + u64::from(matches!(operation, Operation::Append(_)));
                share.latest.insert(inode, Data { version, appends });
                share.damaged_files.extend(is_doubtful.then_some(inode));
                if self.nodes[node].buffer.insert(inode, Data { version, appends }).is_none() {
                    self.within(WRITE_BACK_TIME, node, Step::WriteBack);
                }
                return true;
            }
            (Operation::Create(place), _) => share.names.insert(place, version),
            (Operation::Remove(place), Some(_)) => share.names.remove(&place),
            (Operation::Rename(from, to), Some(inode)) if from != to => {
                share.names.remove(&from);
                share.damaged_names.extend(is_doubtful.then_some(to));
                // It may take a file from under another machine's token, with data yet to come.
                share.damaged_files.extend(is_late.then_some(inode));
                share.names.insert(to, inode)
            }
            _ => return false,
        };
        if is_late {
            share.damaged_names.extend(places);
        }
        true
    }

    /// A mount keeps its own cache true by itself.
    fn note_own_write(&mut self, node: usize, number: u64, operation: Operation) {
        let (process, places) = (self.process(node), operation.places());
        process.cache.retain(|place, _| !places.contains(place));
        for call in process.calls.values_mut().filter(|call| places.contains(&call.places[0])) {
            call.fetched = None;
        }
        process.calls.get_mut(&number).unwrap().changes = operation.changes();
    }

    pub fn end_call(&mut self, node: usize, number: u64) {
        let (clock, now) = (self.clock(node), self.now);
        let process = self.process(node);
        let call = process.calls.remove(&number).unwrap();
        let is_waiting = call.is_waiting();
        process.cache.extend(call.fetched.map(|value| (call.places[0], value)));
        let is_valid = process.machine.leave(call.id, call.changes, clock);
        // The drop that waits for a page takes it as soon as it is filled.
        if let Operation::FillPage(place) = call.operation
            && !(is_waiting || call.is_for_duty || process.is_unmounted)
        {
            process.pages.insert(place, Page { is_trusted: is_valid, filled: now });
        }
        let must_drive = call.has_waited || process.is_unmounted || !process.machine.is_quiet();
        self.tally.add("fills for a duty", call.is_for_duty.into());
        if is_waiting {
            self.count("calls given up");
            self.check_wait(node, call.began);
        } else if is_valid && call.is_void {
            self.violate(format!("safety: machine {node} has ended a call well, with no session"));
        } else if !is_valid && call.operation.is_write() {
            self.note_failure(node, "failed writes");
        }
        self.schedule_thought(node);
        if must_drive {
            self.drive(node);
        }
    }

    pub fn start_duties(&mut self, node: usize) {
        while let Some((id, duty)) = self.process(node).machine.next_duty() {
            let longest = if self.one_in(20) { 20 * MS } else { 2 * MS };
            if duty == Duty::Probe {
                self.count("probes");
                self.within(longest, node, Step::AnswerProbe(id));
            } else {
                self.tally.add("lapses", (duty == Duty::Lapse).into());
                self.process(node).drops.push((id, duty.clone()));
                self.within(longest, node, Step::DropPages(id, duty));
            }
        }
    }

    pub fn drop_pages(&mut self, node: usize, id: DutyId, duty: &Duty) {
        let is_skipped = self.plan.sabotage == Some(Sabotage::SkippedDrop);
        let process = self.process(node);
        process.drops.retain(|(other, _)| *other != id);
        process.pages.retain(|place, _| is_skipped || !drops(duty, *place));
        let troubles = &mut self.nodes[node].troubles;
        if let Duty::Yield(_) = duty {
            self.finish_duty(node, id);
        } else if self.now < troubles.slow_to_sync {
            troubles.syncing_slowly = self.now + SLOW_SYNC_TIME;
            self.count("slow syncs");
            self.at(self.now + SLOW_SYNC_TIME, node, Step::Sync(id));
        } else {
            self.within(5 * MS, node, Step::Sync(id));
        }
    }

    pub fn write_back(&mut self, node: usize) {
        self.share.stored.append(&mut self.nodes[node].buffer);
    }

    pub fn finish_duty(&mut self, node: usize, id: DutyId) {
        let clock = self.clock(node);
        self.process(node).machine.finish_duty(id, Vec::new(), clock);
        self.drive(node);
    }
}
