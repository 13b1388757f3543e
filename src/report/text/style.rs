//! What the text report has to know of its reader.

use jiff::tz::TimeZone;

use crate::capture::Timestamp;
use crate::report::words;

const BAR_WIDTH: usize = 10;

pub(crate) struct Style<'a> {
    /// The interfaces or files that were counted.
    pub source: &'a str,
    pub zone: &'a TimeZone,
    pub utf8: bool,
    /// The terminal's columns. Tables give up their least important ones to fit.
    pub width: Option<usize>,
}

impl Style<'_> {
    pub(super) fn time(&self, format: &str, time: Timestamp) -> String {
        words::strftime(format.as_bytes(), time, self.zone).unwrap_or_default()
    }

    pub(super) fn bar(&self, share: f64) -> String {
        words::bar(share, BAR_WIDTH, self.utf8)
    }
}
