//! Where intervals begin: at whole multiples of their length, on the clock of a time zone.
//!
//! When that clock is changed, the interval around the change is longer or shorter. So a day runs
//! from midnight to midnight, for 23, 24 or 25 hours, and an hour that is repeated is two intervals.

use std::time::Duration;

use jiff::tz::TimeZone;

use crate::capture::Timestamp;
use crate::summary::Span;

const SECOND: i128 = Timestamp::NANOS_PER_SECOND as i128;
const DAY: i128 = 86_400 * SECOND;

#[derive(Clone, Debug)]
pub(crate) struct Calendar {
    pub length: Duration,
    pub zone: TimeZone,
}

impl Calendar {
    #[cfg(test)]
    pub fn utc(length: Duration) -> Self {
        Self { length, zone: TimeZone::UTC }
    }

    /// The interval around `time`.
    pub fn interval_at(&self, time: Timestamp) -> Span {
        let time = i128::from(time.nanos());
        Span { start: Timestamp::saturating(self.start(time)), end: Timestamp::saturating(self.end(time)) }
    }

    fn start(&self, mut time: i128) -> i128 {
        loop {
            let start = time - self.phase(time);
            // Clocks are changed on whole seconds, so this finds a change at `time` itself too.
            let next_second = whole_second(time) + SECOND;
            let change = self
                .zone
                .preceding(instant(next_second))
                .next()
                .map(|change| change.timestamp().as_nanosecond());
            match change.filter(|&change| change >= start) {
                None => return start,
                Some(change) if self.is_edge(change) => return change,
                Some(change) => time = change - 1,
            }
        }
    }

    fn end(&self, mut time: i128) -> i128 {
        loop {
            let end = time - self.phase(time) + self.nanos();
            let this_second = whole_second(time);
            let change = self
                .zone
                .following(instant(this_second))
                .next()
                .map(|change| change.timestamp().as_nanosecond());
            match change.filter(|&change| time < change && change <= end) {
                None => return end,
                Some(change) if self.is_edge(change) => return change,
                Some(change) => time = change,
            }
        }
    }

    /// Whether an interval begins at a `change` of the clock.
    fn is_edge(&self, change: i128) -> bool {
        let number = |time| self.on_clock(time).div_euclid(self.nanos());
        number(change) != number(change - 1) || (self.nanos() < DAY && self.phase(change) == 0)
    }

    /// How far the clock is past a multiple of the length.
    fn phase(&self, time: i128) -> i128 {
        self.on_clock(time).rem_euclid(self.nanos())
    }

    fn on_clock(&self, time: i128) -> i128 {
        let second = whole_second(time);
        time + i128::from(self.zone.to_offset(instant(second)).seconds()) * SECOND
    }

    fn nanos(&self) -> i128 {
        self.length.as_nanos() as i128
    }
}

/// The start of the second in which `time` lies.
fn whole_second(time: i128) -> i128 {
    time - time.rem_euclid(SECOND)
}

/// Packet times and a century around them lie well within the range of an instant.
fn instant(nanos: i128) -> jiff::Timestamp {
    jiff::Timestamp::from_nanosecond(nanos).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lengths in minutes of so many intervals, from the one around `time`.
    fn minutes(rule: &str, length: u64, time: &str, count: usize) -> Vec<u64> {
        let calendar =
            Calendar { length: Duration::from_secs(60 * length), zone: TimeZone::posix(rule).unwrap() };
        let mut time = Timestamp::saturating(time.parse::<jiff::Timestamp>().unwrap().as_nanosecond());
        let next = |_| {
            let span = calendar.interval_at(time);
            for inside in
                [span.start.nanos(), span.start.nanos() / 2 + span.end.nanos() / 2, span.end.nanos() - 1]
            {
                assert_eq!(calendar.interval_at(Timestamp::from_nanos(inside)), span);
            }
            time = span.end;
            span.length().as_secs() / 60
        };
        (0..count).map(next).collect()
    }

    #[test]
    fn intervals_tile_time_across_changes_of_the_clock() {
        const CHICAGO: &str = "CST6CDT,M3.2.0,M11.1.0";
        assert_eq!(minutes(CHICAGO, 1440, "2023-03-11T12:00Z", 3), [1440, 1380, 1440]);
        assert_eq!(minutes(CHICAGO, 1440, "2023-11-04T12:00Z", 3), [1440, 1500, 1440]);
        assert_eq!(minutes(CHICAGO, 60, "2023-11-05T05:30Z", 4), [60; 4]);
        assert_eq!(minutes(CHICAGO, 120, "2023-11-05T05:30Z", 2), [180, 120]);
        assert_eq!(minutes(CHICAGO, 120, "2023-03-12T06:30Z", 3), [120, 60, 120]);
        // Havana repeats the hour after midnight, and skips midnight in spring.
        assert_eq!(minutes("CST5CDT,M3.2.0/0,M11.1.0/1", 1440, "2023-11-04T12:00Z", 3), [1440, 1500, 1440]);
        assert_eq!(minutes("CST5CDT,M3.2.0/0,M11.1.0/1", 1440, "2023-03-11T12:00Z", 3), [1440, 1380, 1440]);
        assert_eq!(minutes("IST-5:30", 60, "2023-01-01T00:00Z", 1), [60]);
    }
}
