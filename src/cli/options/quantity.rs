//! Sizes, rates and times, as people type them.

use std::time::Duration;

use bytesize::ByteSize;
use jiff::SignedDuration;

/// Whoever types `--ram 512` does not mean bytes.
const LEAST_BARE_BYTES: u64 = 64 << 10;
/// Far beyond any use, and far from where sums of sizes or of times could overflow.
const MOST_BYTES: u64 = 1 << 56;
const LONGEST: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

/// `10G`, `10g`, `10GB` and `10 GiB` are the same: every unit is a power of 1,024.
pub fn size(text: &str) -> Result<u64, String> {
    match text.trim().parse() {
        Ok(bare @ 1..LEAST_BARE_BYTES) => Err(format!("add a unit, as in {bare}M or {bare}G")),
        _ => bytes(text).ok_or_else(|| "give a size such as 512M, 1.5G or 10GiB".into()),
    }
}

pub fn rate(text: &str) -> Result<u64, &'static str> {
    let text = text.trim();
    bytes(text.strip_suffix("/s").unwrap_or(text))
        .ok_or("give bytes a second, such as 128K or 2MB/s")
}

fn bytes(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let number = text.trim_end_matches(|character: char| character.is_ascii_alphabetic());
    let unit = text.strip_prefix(number)?;
    let prefix = unit.strip_suffix("ib").or(unit.strip_suffix(['b', 'i'])).unwrap_or(unit);
    let unit = if matches!(unit, "" | "b") { "b".into() } else { format!("{prefix}ib") };
    let size: ByteSize = format!("{} {unit}", number.trim()).parse().ok()?;
    Some(size.as_u64()).filter(|&bytes| bytes <= MOST_BYTES)
}

/// `500ms`, `1.5s`, `2 min`, `1h30m`, `7d`. A bare number counts seconds.
pub fn time(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim().to_lowercase();
    let with_days = || {
        let span: jiff::Span = text.parse().ok()?;
        span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()
    };
    let signed = match text.parse() {
        Ok(seconds) => SignedDuration::try_from_secs_f64(seconds).ok(),
        Err(_) => with_days(),
    };
    let time = signed.and_then(|signed| Duration::try_from(signed).ok());
    time.filter(|&time| time <= LONGEST).ok_or("give a time such as 500ms, 5s or 2m")
}

pub fn timeout(text: &str) -> Result<Duration, &'static str> {
    Some(time(text)?)
        .filter(|time| !time.is_zero())
        .ok_or("every read would fail; give more than 0")
}

/// No drive is known to be off by more than 2,000 samples.
pub fn read_offset(text: &str) -> Result<i32, &'static str> {
    let samples = text.trim().parse().ok();
    samples
        .filter(|samples| (-3000..=3000).contains(samples))
        .ok_or("give a number of samples from -3000 to 3000, such as 667")
}

/// `4` or `4x`.
pub fn speed(text: &str) -> Result<u32, &'static str> {
    let speed = text.trim().trim_end_matches(['x', 'X']).parse().ok();
    speed
        .filter(|speed| (1..=1000).contains(speed))
        .ok_or("give a number from 1 to 1000, such as 4")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_type_them() {
        for text in
            ["10G", "10g", "10GB", "10gb", "10GiB", "10Gi", " 10 G ", "10\u{a0}GB", "10240M"]
        {
            assert_eq!(size(text), Ok(10 << 30), "{text}");
        }
        let others = [("1.5G", 3 << 29), ("512 MB", 512 << 20), ("2T", 2 << 40), ("0", 0)];
        for (text, bytes) in others.into_iter().chain([("1048576", 1 << 20), ("512B", 512)]) {
            assert_eq!(size(text), Ok(bytes), "{text}");
        }
    }

    #[test]
    fn doubtful_size_is_refused() {
        for text in ["", "G", "-1G", "1,5G", "1.2.3G", "10X", "10 GG", "10ib", "1e3", "99999999E"] {
            assert!(size(text).is_err(), "{text}");
        }
        assert_eq!(size("512").unwrap_err(), "add a unit, as in 512M or 512G");
    }

    #[test]
    fn rate_may_say_per_second() {
        assert_eq!(["128K", "128 KiB/s", "131072"].map(rate), [Ok(128 << 10); 3]);
    }

    #[test]
    fn times_are_read_as_people_type_them() {
        let times_ms = [
            ("0", 0),
            ("5", 5000),
            ("0.25", 250),
            ("500ms", 500),
            ("1.5S", 1500),
            ("2 min", 120_000),
            ("1h30m", 5_400_000),
            ("1d", 86_400_000),
        ];
        for (text, time_ms) in times_ms {
            assert_eq!(time(text), Ok(Duration::from_millis(time_ms)), "{text}");
        }
    }

    #[test]
    fn impossible_time_is_refused() {
        for text in ["", "soon", "-1", "-1s", "nan", "inf", "1e18", "5 s ago"] {
            assert!(time(text).is_err(), "{text}");
        }
        assert!(timeout("0s").is_err());
    }
}
