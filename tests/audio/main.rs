//! Reading audio from simulated drives with each of the faults that real ones have.

#[path = "../support/campaign.rs"]
pub mod campaign;

mod drive;

use opticache::medium::audio::Ripper;
use opticache::units::{Sector, Span};
use proptest::prelude::*;

use drive::Sound::{Noise, Silence, Tone};
use drive::{Album, Damage, Drive, FRAME_S, Habits, requests_in_order};

struct Stay {
    drive: Drive,
    ripper: Ripper,
}

impl Stay {
    fn new(tracks: &[(drive::Sound, u64)], habits: Habits) -> Self {
        let album = Album(tracks.to_vec());
        Self { ripper: Ripper::new(&album.toc(), 0), drive: Drive::new(&album, habits) }
    }

    /// The error's number. Wrong bytes fail the test.
    fn try_read(&mut self, span: Span) -> Result<(), i32> {
        let read = self.ripper.read(&mut self.drive, span);
        let bytes = read.map_err(|error| error.raw_os_error().unwrap())?;
        let habits = self.drive.habits;
        let expected = self.drive.album.samples(span, 0);
        assert!(bytes == expected, "wrong bytes in {span:?} with {habits:?}");
        Ok(())
    }

    fn read(&mut self, span: Span) {
        assert_eq!(self.try_read(span), Ok(()), "{span:?} with {:?}", self.drive.habits);
    }

    fn read_all(&mut self) {
        requests_in_order(self.drive.album.frames()).for_each(|span| self.read(span));
    }

    fn time_against_transfer(&self) -> f64 {
        self.drive.busy_s() / (self.drive.album.frames().sectors() as f64 * FRAME_S)
    }
}

fn span(start: u64, end: u64) -> Span {
    Span::new(Sector(start), Sector(end))
}

fn with_c2() -> Habits {
    Habits { has_c2: true, ..Habits::default() }
}

fn jittering(jitter_samples: i64) -> Habits {
    Habits { jitter_samples, ..with_c2() }
}

/// With and without C2, and with and without jitter.
fn each_kind() -> impl Iterator<Item = Habits> {
    let without_c2 = |habits| [habits, Habits { has_c2: false, ..habits }];
    [with_c2(), jittering(5)].into_iter().flat_map(without_c2)
}

#[test]
fn with_c2_a_disc_is_read_once_and_the_seeks_do_not_grow_with_it() {
    for sound in [Noise, Silence] {
        let costs = [3000, 6000].map(|frames| {
            let mut stay = Stay::new(&[(Silence, 300), (sound, frames), (Noise, 300)], with_c2());
            stay.read_all();
            (stay.drive.seeks, stay.drive.frames_read - frames - 600)
        });
        assert!(costs.iter().all(|cost| cost.0 <= 26 && cost.1 <= 600), "{sound:?}: {costs:?}");
    }
}

#[test]
fn without_c2_a_disc_is_read_twice_in_long_stretches() {
    let mut stay = Stay::new(&[(Noise, 7500)], Habits::default());
    stay.read_all();
    assert!((15_000..15_100).contains(&stay.drive.frames_read), "{}", stay.drive.frames_read);
    assert!(stay.time_against_transfer() < 4.5, "{}", stay.time_against_transfer());
}

#[test]
fn jump_costs_a_steady_drive_one_seek() {
    let mut stay = Stay::new(&[(Noise, 300_000)], with_c2());
    stay.read(span(0, 10));
    let (seeks, frames) = (stay.drive.seeks, stay.drive.frames_read);
    stay.read(span(200_000, 200_010));
    assert_eq!((stay.drive.seeks - seeks, stay.drive.frames_read - frames), (1, 10));
}

#[test]
fn offset_is_undone_and_zeros_come_from_beyond_the_ends() {
    let album = Album(vec![(Noise, 20), (Noise, 20)]);
    for offset in [-1200, -588, -6, 6, 667, i32::MAX, i32::MIN] {
        let mut drive = Drive::new(&album, with_c2());
        let mut ripper = Ripper::new(&album.toc(), offset);
        for part in [span(0, 1), span(15, 25), span(39, 40), span(0, 40)] {
            let bytes = ripper.read(&mut drive, part).unwrap();
            assert!(bytes == album.samples(part, offset.into()), "{part:?} at {offset}");
        }
    }
}

#[test]
fn frames_outside_the_audio_are_refused() {
    let mut stay = Stay::new(&[(Noise, 40)], with_c2());
    assert_eq!([span(39, 41), span(40, 41)].map(|it| stay.try_read(it)), [Err(libc::EIO); 2]);
}

#[test]
fn lasting_damage_fails_in_few_tries_and_spares_the_rest() {
    for habits in each_kind() {
        for damage in [Damage::Noisy, Damage::Unreadable] {
            let mut stay = Stay::new(&[(Noise, 9000)], habits);
            stay.drive.damage.insert(410, damage);
            stay.read(span(0, 300));
            stay.read(span(300, 400));
            let seeks = stay.drive.seeks;
            assert_eq!(stay.try_read(span(400, 500)), Err(libc::EIO), "{habits:?}");
            let limit = if habits.jitter_samples == 0 { 16 } else { 64 };
            assert!(stay.drive.seeks - seeks <= limit, "{} seeks", stay.drive.seeks - seeks);
            stay.read(span(400, 408));
            stay.read(span(413, 900));
        }
    }
}

#[test]
fn damage_at_the_first_frame_that_is_read_is_not_taken_for_jitter() {
    let mut stay = Stay::new(&[(Noise, 900)], with_c2());
    stay.drive.damage.insert(10, Damage::Noisy);
    assert_eq!(stay.try_read(span(10, 11)), Err(libc::EIO));
    let frames = stay.drive.frames_read;
    stay.read(span(500, 600));
    assert_eq!(stay.drive.frames_read - frames, 100);
}

#[test]
fn flagged_readings_do_not_count_even_if_they_agree() {
    for habits in [with_c2(), jittering(5)] {
        let mut stay = Stay::new(&[(Noise, 300)], habits);
        stay.drive.damage.insert(100, Damage::Interpolated);
        assert_eq!(stay.try_read(span(90, 120)), Err(libc::EIO));
    }
}

#[test]
fn passing_damage_is_read_past_the_buffer_until_it_is_right() {
    for habits in each_kind() {
        let mut stay = Stay::new(&[(Noise, 300)], habits);
        stay.drive.damage.insert(20, Damage::Passing(2));
        stay.read(span(0, 200));
    }
}

#[test]
fn frame_never_gives_other_bytes_than_before() {
    let mut stay = Stay::new(&[(Noise, 2000)], Habits::default());
    stay.read_all();
    // Without C2 nothing else would show this.
    stay.drive.damage.insert(5, Damage::Interpolated);
    assert_eq!(stay.try_read(span(0, 10)), Err(libc::EIO));
}

#[test]
fn removal_is_not_taken_for_damage() {
    for habits in each_kind() {
        let mut stay = Stay::new(&[(Noise, 300)], habits);
        // Only the seek that empties the buffer goes there.
        stay.drive.damage.insert(299, Damage::Fatal);
        assert_eq!(stay.try_read(span(0, 10)), Err(libc::ENOMEDIUM));
    }
}

#[test]
fn jitter_is_corrected_whatever_its_size() {
    for jitter in [1, 2, 40, 300] {
        Stay::new(&[(Noise, 500)], jittering(jitter)).read_all();
    }
}

#[test]
fn wide_jitter_is_corrected_quickly_if_most_seeks_land_true() {
    let habits = Habits { true_seeks_percent: 90, admits_jitter: true, ..jittering(2000) };
    let mut stay = Stay::new(&[(Noise, 1000)], habits);
    stay.read_all();
    assert!(stay.drive.seeks < 200, "{}", stay.drive.seeks);
}

#[test]
fn place_is_kept_across_silence_and_tones_in_both_directions() {
    let tracks = [(Silence, 200), (Noise, 160), (Silence, 900), (Tone(7), 900), (Tone(100), 300)];
    Stay::new(&tracks, jittering(60)).read_all();
    let mut stay = Stay::new(&tracks, jittering(60));
    Vec::from_iter(span(0, 2460).slices(110)).into_iter().rev().for_each(|part| stay.read(part));
}

#[test]
fn disc_of_nothing_but_tones_is_placed_by_their_changes() {
    Stay::new(&[(Tone(20), 310), (Tone(25), 320)], jittering(30)).read_all();
}

#[test]
fn endless_tone_that_jitter_hides_in_gives_an_error() {
    let mut stay = Stay::new(&[(Tone(20), 600)], jittering(30));
    assert_eq!(stay.try_read(span(100, 200)), Err(libc::EIO));
}

#[test]
fn jump_with_jitter_does_not_read_all_that_lies_between() {
    let mut stay = Stay::new(&[(Noise, 300_000)], jittering(3));
    stay.read(span(0, 10));
    stay.read(span(200_000, 200_010));
    assert!(stay.drive.frames_read < 5000, "{}", stay.drive.frames_read);
}

#[test]
fn drive_that_loses_its_place_between_reads_is_outvoted() {
    for seed in 0..4 {
        let habits = Habits { slips_percent: 5, seed, ..jittering(20) };
        Stay::new(&[(Noise, 1500)], habits).read_all();
    }
}

fn albums() -> impl Strategy<Value = Vec<(drive::Sound, u64)>> {
    let sound = prop_oneof![Just(Noise), Just(Silence), (2..700_i64).prop_map(Tone)];
    (prop::collection::vec((sound, 1..250_u64), 0..4), any::<prop::sample::Index>()).prop_map(
        |(mut tracks, index)| {
            tracks.insert(index.index(tracks.len() + 1), (Noise, 100));
            tracks
        },
    )
}

proptest! {
    // A calibration is wrong once in some ten thousand times, so the cases are fixed.
    #![proptest_config(ProptestConfig {
        cases: campaign::quick_or_long(24, 1000),
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn torture_of_requests_in_any_order_gives_true_samples_or_fails_near_damage(
        tracks in albums(),
        has_c2: bool,
        jitter_samples in prop_oneof![Just(0), 1..12_i64],
        seed: u64,
        damaged in prop::option::of(any::<prop::sample::Index>()),
        requests in prop::collection::vec((any::<prop::sample::Index>(), 1..120_u64), 1..10),
    ) {
        let mut stay = Stay::new(&tracks, Habits { has_c2, jitter_samples, seed, ..Habits::default() });
        let all = stay.drive.album.frames();
        let frame = |index: prop::sample::Index| Sector(index.index(all.sectors() as usize) as u64);
        let damaged = damaged.map(frame);
        stay.drive.damage.extend(damaged.map(|frame| (frame.0, Damage::Noisy)));
        for (start, frames) in requests {
            let request = Span::at(frame(start), frames).intersection(all);
            let is_near = damaged.is_some_and(|at| Span::new(at.minus(1), at.plus(2)).overlaps(request));
            prop_assert!(stay.try_read(request).is_ok() || is_near, "{request:?} has failed");
        }
    }
}
