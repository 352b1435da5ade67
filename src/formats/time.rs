//! Calendar dates on discs, as seconds since 1970.

/// A date and time of day in UTC. Discs hold impossible dates, most often all zeros, and Linux
/// lets each field overflow into the next; a calendar library would refuse them instead.
pub(super) fn seconds(year: i64, [month, day, hour, minute, second]: [u8; 5]) -> i64 {
    // Years that start in March end with their leap day, and their months follow a pattern.
    let (year, month) =
        if month <= 2 { (year - 1, i64::from(month) + 9) } else { (year, i64::from(month) - 3) };
    let days_before_year = year * 365 + year / 4 - year / 100 + year / 400;
    let days_before_month = (367 * (month + 1)) / 12 - 30;
    const DAYS_BEFORE_1970: i64 = 719_468;
    let days = days_before_year + days_before_month + i64::from(day) - 1 - DAYS_BEFORE_1970;
    ((days * 24 + i64::from(hour)) * 60 + i64::from(minute)) * 60 + i64::from(second)
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;
    use jiff::civil::date;

    #[test]
    fn every_day_of_two_and_a_half_centuries_agrees_with_the_calendar() {
        for day in date(1900, 1, 1).series(1.day()).take_while(|day| day.year() < 2156) {
            let expected = day.at(23, 59, 58, 0).duration_since(date(1970, 1, 1).into()).as_secs();
            let fields = [day.month() as u8, day.day() as u8, 23, 59, 58];
            assert_eq!(super::seconds(day.year().into(), fields), expected, "{day}");
        }
    }

    #[test]
    fn date_of_zeros_is_the_last_of_november_1899() {
        assert_eq!(super::seconds(1900, [0; 5]), -2_211_753_600);
    }
}
