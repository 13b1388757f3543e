//! What files and interfaces have in common, so that one counting path serves both.

use std::time::Duration;

use super::batch::Batch;

/// The longest that a source waits for frames before it returns, so that it can be stopped.
pub(super) const READ_TIMEOUT: Duration = Duration::from_millis(100);

/// Packets that were lost before they could be counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drops {
    /// Lost because the capture buffer was full.
    pub kernel: u64,
    /// Lost by the network card or its driver.
    pub interface: u64,
}

impl Drops {
    /// All packets lost.
    pub fn total(self) -> u64 {
        self.kernel.saturating_add(self.interface)
    }

    pub(crate) fn add(&mut self, other: Self) {
        self.kernel = self.kernel.saturating_add(other.kernel);
        self.interface = self.interface.saturating_add(other.interface);
    }
}

/// Something that the user should hear of. Counting goes on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Notice {
    /// An interface went away or came back.
    Link(String),
    /// The counts are right, but may not mean what the user expects. Each is said once.
    Hint(String),
    /// An input gave nothing: it is missing, or no capture.
    Unreadable(String),
    /// An input failed part of the way through.
    Damaged(String),
    /// Reading was stopped before the end of the files.
    Interrupted(String),
    /// The filter cannot apply to a link type that turned up.
    BadFilter(String),
}

impl Notice {
    pub fn text(&self) -> &str {
        let (Self::Link(text)
        | Self::Hint(text)
        | Self::Unreadable(text)
        | Self::Damaged(text)
        | Self::Interrupted(text)
        | Self::BadFilter(text)) = self;
        text
    }

    /// Whether the counts now lack packets that they should have had.
    pub fn leaves_a_gap(&self) -> bool {
        !matches!(self, Self::Link(_) | Self::Hint(_))
    }
}

/// What follows a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// The next batch belongs to the same thread.
    More,
    /// The next batch belongs to the next thread. In a file this falls at a position that depends
    /// on the packets alone, never on their format or on how fast they arrive.
    TurnOver,
    /// Nothing.
    End,
}

pub(crate) trait Source: Send {
    /// Replaces `batch` by the next frames, or by none if none come within [`READ_TIMEOUT`].
    fn fill(&mut self, batch: &mut Batch, notices: &mut Vec<Notice>) -> Status;

    /// Asks for the end. Frames that are already on their way still come first.
    fn stop(&mut self);

    /// The drops noticed since the last call. The `last` call looks for them once more.
    fn take_drops(&mut self, _last: bool) -> Drops {
        Drops::default()
    }

    /// Whether it would know of drops. A pcap file has no place for them, and a pcapng file
    /// usually has them at its end, so the answer may change as reading goes on.
    fn reports_drops(&self) -> bool {
        false
    }
}
