//! Numbers, times and outside text as people read them, in reports and on the dashboard alike.

use std::time::Duration;

use crate::capture::{Drops, Timestamp};
use crate::engine::Snapshot;
use crate::summary::{Count, Unit};

/// Text from outside, with every character that could steer a terminal spelled out.
pub(crate) fn printable(text: &str) -> String {
    let reorders = |c| matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let show =
        |c: char| if c.is_control() || reorders(c) { c.escape_default().collect() } else { String::from(c) };
    text.chars().map(show).collect()
}

/// Whether the locale promises a terminal that shows UTF-8.
pub(crate) fn locale_is_utf8() -> bool {
    let mut settings = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().filter_map(|name| std::env::var(name).ok());
    settings
        .find(|value| !value.is_empty())
        .is_some_and(|value| value.to_lowercase().replace('-', "").contains("utf8"))
}

/// `1,234,567`
pub(crate) fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// `1 packet`, `1,234 packets`
pub(crate) fn plural(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// Three significant digits and a decimal prefix: `("1.23", "M")`.
fn scaled(mut value: f64) -> (String, &'static str) {
    let mut prefixes = ["k", "M", "G", "T", "P", "E"].into_iter();
    let mut prefix = "";
    while value >= 999.5
        && let Some(next) = prefixes.next()
    {
        (value, prefix) = (value / 1000.0, next);
    }
    let is_whole = prefix.is_empty() && value.fract() == 0.0;
    let decimals = if is_whole || value >= 99.95 {
        0
    } else if value >= 9.995 {
        1
    } else {
        2
    };
    (format!("{value:.decimals$}"), prefix)
}

/// `1.23 Mbit/s`
pub(crate) fn quantity(value: f64, unit: &str) -> String {
    let (number, prefix) = scaled(value);
    format!("{number} {prefix}{unit}")
}

/// `1.23M`, for narrow columns.
pub(crate) fn compact(value: f64) -> String {
    let (number, prefix) = scaled(value);
    number + prefix
}

/// `12 packets` or `1.23 MB`.
pub(crate) fn amount(count: u64, unit: Unit) -> String {
    match unit {
        Unit::Packets => plural(count, "packet"),
        Unit::Bytes => quantity(count as f64, "B"),
    }
}

/// An amount that is never rounded down, since it is given as a bound.
pub(crate) fn at_most(count: u64, unit: Unit) -> String {
    amount(if unit == Unit::Bytes { round_up(count, 3) } else { count }, unit)
}

/// The least number of so many significant `digits` that is not below `count`.
pub(crate) fn round_up(count: u64, digits: u32) -> u64 {
    let step = 10_u64.pow((count.max(1).ilog10() + 1).saturating_sub(digits));
    count.div_ceil(step).saturating_mul(step)
}

/// `1,200 to 1,207`, in full, since rounding could break the guarantee.
pub(crate) fn range(count: Count) -> String {
    format!("{} to {}", grouped(count.min), grouped(count.max))
}

/// `3.8 MiB`
pub(crate) fn memory(bytes: u64) -> String {
    match bytes {
        ..1_000_000 => format!("{} KiB", bytes.div_ceil(1 << 10)),
        _ => format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20)),
    }
}

/// `12.3%`, and never `0%` or `100%` for what is not quite that.
pub(crate) fn percent(share: f64) -> String {
    match share * 100.0 {
        ..=0.0 => "0%".into(),
        ..0.1 => "<0.1%".into(),
        100.0.. => "100%".into(),
        percent => format!("{:.1}%", percent.min(99.9)),
    }
}

/// A bar of up to `width` cells for a `share` from 0 to 1.
pub(crate) fn bar(share: f64, width: usize, utf8: bool) -> String {
    let eighths = (share.clamp(0.0, 1.0) * width as f64 * 8.0).round() as usize;
    if !utf8 {
        return "#".repeat((eighths + 4) / 8);
    }
    "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8]
}

/// `850 ms`, `12.3 s`, `5m 07s`, `3d 04h`
pub(crate) fn duration(time: Duration) -> String {
    match time.as_secs() {
        0 => format!("{} ms", time.as_millis()),
        1..60 => format!("{:.1} s", time.as_secs_f64()),
        seconds @ 60..3600 => format!("{}m {:02}s", seconds / 60, seconds % 60),
        seconds @ 3600..86_400 => format!("{}h {:02}m", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{}d {:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

/// A time in UTC, by strftime codes.
pub(crate) fn strftime(format: &[u8], time: Timestamp) -> Result<String, jiff::Error> {
    jiff::fmt::strtime::format(format, jiff::Timestamp::from_nanosecond(time.nanos().into())?)
}

/// How many packets were lost, and what would help. `None` if none were.
pub(crate) fn drops(snapshot: &Snapshot) -> Option<String> {
    let dropped @ Drops { kernel, interface } = snapshot.totals.dropped;
    let share = percent(dropped.total() as f64 / (dropped.total() as f64 + snapshot.totals.packets as f64));
    let causes = [
        (kernel, "by the kernel: raise --buffer or --threads, or narrow the capture with -f"),
        (interface, "by the interface: enlarge its receive ring with ethtool -G"),
    ];
    let causes: Vec<String> = causes
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, cause)| format!("{} {cause}", grouped(*count)))
        .collect();
    (dropped.total() > 0).then(|| {
        format!(
            "{} dropped and not counted ({share}). {}",
            plural(dropped.total(), "packet"),
            causes.join("; ")
        )
    })
}

/// What the state of the sketches means, in one sentence.
pub(crate) fn accuracy(snapshot: &Snapshot) -> String {
    /// Beyond this noise, flows of a few packets cannot be told from absent ones.
    const BLURRED: u64 = 10;
    let answers = &snapshot.answers;
    if answers.is_exact() {
        return "Every flow fits in the heavy table, so every count is exact.".into();
    }
    match answers.noise(Unit::Packets) {
        0 => "Small flows are in the sketch, and most are still counted exactly.".into(),
        noise @ ..BLURRED => {
            format!("A small flow is typically overcounted by {}; memory is ample.", plural(noise, "packet"))
        }
        noise => format!(
            "A small flow is overcounted by about {}; more --memory would help.",
            plural(noise, "packet")
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits_at_every_edge() {
        let shown = [0.0, 0.25, 999.0, 999.6, 9994.0, 9996.0, 99_960.0, u64::MAX as f64]
            .map(|value| quantity(value, "B"));
        assert_eq!(shown, ["0 B", "0.25 B", "999 B", "1.00 kB", "9.99 kB", "10.0 kB", "100 kB", "18.4 EB"]);
        assert_eq!(grouped(1_002_030), "1,002,030");
        assert_eq!([0.0, 1e-9, 0.5, 0.99999, 1.0].map(percent), ["0%", "<0.1%", "50.0%", "99.9%", "100%"]);
    }

    #[test]
    fn a_bound_is_never_rounded_down() {
        assert_eq!(
            [0, 999, 1001, 123_001].map(|bytes| at_most(bytes, Unit::Bytes)),
            ["0 B", "999 B", "1.01 kB", "124 kB"]
        );
    }

    #[test]
    fn outside_text_cannot_steer_a_terminal() {
        assert_eq!(printable("é\x1b[2J\n\u{9b}\u{202e}"), "é\\u{1b}[2J\\n\\u{9b}\\u{202e}");
    }
}
