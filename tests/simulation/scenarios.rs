//! What the protocol costs, and what it keeps, when machines do only what the test says.

use crate::checks::{MOST_CHANGES_IN_A_POST, MOST_NEWS};
use crate::faults::Fault;
use crate::plan::{Plan, Sabotage, Weather};
use crate::share::{Operation, Place};
use crate::world::{MS, Micros, SECOND, Tally, World};

const FILE: Place = Place(0, 1);

fn settled(machines: usize, weather: Weather) -> World {
    let plan = Plan { machines, weather, clients: 0, longest_work: MS, latency: MS, ..Plan::of(0) };
    let mut world = World::new(plan);
    pass(&mut world, SECOND);
    world.tally = Tally::default();
    world
}

fn pass(world: &mut World, time: Micros) {
    world.run_until(world.now + time);
    world.assert_sound();
}

/// Gives how long it took.
fn call(world: &mut World, node: usize, operation: Operation) -> Micros {
    let began = world.now;
    world.begin_call(node, operation);
    while !world.process(node).calls.is_empty() {
        pass(world, MS);
    }
    world.now - began
}

fn grants(world: &mut World, node: usize) -> u64 {
    let clock = world.clock(node);
    world.process(node).machine.summary(clock).grants
}

#[test]
fn idle_machines_send_only_beats() {
    for machines in [1, 6] {
        let mut world = settled(machines, Weather::Calm);
        pass(&mut world, 100 * SECOND);
        assert_eq!((world.tally.of("posts"), world.tally.of("other requests")), (0, 0));
        assert!((45..=51).contains(&(world.tally.of("beats") / machines as u64)));
    }
}

#[test]
fn lone_writer_of_a_thousand_files_makes_few_claims() {
    let mut world = settled(1, Weather::Calm);
    for name in 1..=1000 {
        call(&mut world, 0, Operation::Create(Place(0, name)));
        call(&mut world, 0, Operation::Write(Place(0, name)));
    }
    assert_eq!(grants(&mut world, 0), 4);
    assert!(world.tally.of("posts") < 20, "{:?}", world.tally);
}

#[test]
fn outage_of_any_length_loses_no_token() {
    for seconds in [1, 2, 4, 5, 7, 9, 11, 13, 30, 600] {
        let mut world = settled(6, Weather::Outage);
        (0..6)
            .for_each(|node| _ = call(&mut world, node, Operation::Create(Place(node as u64, 1))));
        world.strike(0, Fault::Outage(seconds * SECOND));
        pass(&mut world, (seconds + 20) * SECOND);
        for node in 0..6 {
            call(&mut world, node, Operation::Append(Place(node as u64, 1)));
            assert_eq!(grants(&mut world, node), 1, "after {seconds} s");
        }
    }
}

#[test]
fn long_sync_keeps_its_session_and_its_data() {
    let mut world = settled(2, Weather::SlowSync);
    call(&mut world, 0, Operation::Create(FILE));
    call(&mut world, 0, Operation::Append(FILE));
    world.strike(0, Fault::SlowSyncs(SECOND));
    assert!(call(&mut world, 1, Operation::Read(FILE)) >= 30 * SECOND);
    assert_eq!(world.tally.of("fresh views"), 3);
}

#[test]
fn hung_machine_holds_the_others_up_only_once() {
    let mut world = settled(2, Weather::OneFault);
    world.strike(0, Fault::Hang(100 * SECOND));
    world.begin_call(0, Operation::Read(Place(0, 0)));
    assert!(call(&mut world, 1, Operation::Create(FILE)) > 10 * SECOND);
    pass(&mut world, 5 * SECOND);
    assert!(call(&mut world, 1, Operation::Create(Place(0, 2))) < 100 * MS);
    pass(&mut world, 100 * SECOND);
    world.check_rest();
    world.assert_sound();
}

#[test]
fn write_that_outlasts_its_trust_is_still_synced() {
    let mut world = settled(2, Weather::OneFault);
    call(&mut world, 0, Operation::Create(FILE));
    world.strike(0, Fault::Partition(60 * SECOND));
    // Only this write is held up, until after the sync that the lapse calls for.
    world.strike(0, Fault::Hang(10_500 * MS));
    world.begin_call(0, Operation::Append(FILE));
    pass(&mut world, SECOND);
    world.nodes[0].troubles.hung = 0;
    pass(&mut world, 10 * SECOND);
    assert_eq!((world.tally.of("failed writes"), world.nodes[0].buffer.len()), (1, 0));
}

#[test]
fn writes_during_an_outage_make_no_huge_post() {
    let mut world = settled(2, Weather::Outage);
    call(&mut world, 1, Operation::Read(FILE));
    call(&mut world, 0, Operation::Create(FILE));
    world.strike(0, Fault::Outage(5 * SECOND));
    for _ in 0..MOST_CHANGES_IN_A_POST {
        call(&mut world, 0, Operation::Create(FILE));
    }
    call(&mut world, 1, Operation::Read(FILE));
    assert!(world.tally.of("doubts") > 0);
}

#[test]
fn news_for_an_idle_mount_stay_bounded() {
    let mut world = settled(2, Weather::Calm);
    call(&mut world, 1, Operation::Read(FILE));
    for _ in 0..MOST_NEWS {
        call(&mut world, 0, Operation::Create(FILE));
    }
    call(&mut world, 1, Operation::Read(FILE));
    assert!(world.tally.of("doubts") > 0);
}

#[test]
fn clock_that_stops_in_a_suspend_trusts_a_stale_cache() {
    for sabotage in [None, Some(Sabotage::StoppedClock)] {
        let mut world = settled(2, Weather::OneFault);
        world.plan.sabotage = sabotage;
        world.nodes[0].clock_origin += 20 * SECOND;
        pass(&mut world, SECOND);
        call(&mut world, 0, Operation::Read(FILE));
        let resumption = world.now + 20 * SECOND;
        world.strike(0, Fault::Suspend(20 * SECOND));
        world.strike(0, Fault::Partition(21 * SECOND));
        call(&mut world, 1, Operation::Create(FILE));
        world.run_until(resumption);
        world.begin_call(0, Operation::Read(FILE));
        world.run_until(resumption + SECOND);
        let is_stale = world.violation.map(|violation| violation.starts_with("stale"));
        assert_eq!(is_stale, sabotage.map(|_| true));
    }
}
