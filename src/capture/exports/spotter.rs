//! The hint that a capture is mostly flow exports, for a run that counts its packets.

use super::udp::{Datagram, udp_packet};
use crate::capture::batch::{Batch, Frame};
use crate::capture::source::{Drops, Notice, Source, Status};
use crate::decode;

/// Only this many frames are looked at.
const FIRST_FRAMES: usize = 300;

/// Passes on all that its source gives.
pub(crate) struct ExportSpotter {
    source: Box<dyn Source>,
    seen: usize,
    exports: usize,
    /// They belong to a datagram that was counted by its first fragment.
    later_fragments: usize,
    has_judged: bool,
}

impl ExportSpotter {
    pub fn new(source: Box<dyn Source>) -> Self {
        Self { source, seen: 0, exports: 0, later_fragments: 0, has_judged: false }
    }

    fn look_at(&mut self, frame: &Frame<'_>) {
        self.seen += 1;
        let Some(packet) = udp_packet(frame, &decode::Options::default()) else { return };
        match Datagram::new(packet.key.src(), packet.payload) {
            Some(datagram) => self.exports += usize::from(datagram.looks_like_export()),
            None => self.later_fragments += 1,
        }
    }
}

impl Source for ExportSpotter {
    fn fill(&mut self, batch: &mut Batch, notices: &mut Vec<Notice>) -> Status {
        let status = self.source.fill(batch, notices);
        if self.has_judged {
            return status;
        }
        for frame in batch.frames().take(FIRST_FRAMES - self.seen) {
            self.look_at(&frame);
        }
        self.has_judged = self.seen == FIRST_FRAMES || status == Status::End;
        if self.has_judged && 2 * self.exports > self.seen - self.later_fragments {
            let hint = "these packets are mostly NetFlow, IPFIX or sFlow. To count the flows that they report, \
                        add --exports";
            notices.push(Notice::Hint(hint.into()));
        }
        status
    }

    fn stop(&mut self) {
        self.source.stop();
    }

    fn take_drops(&mut self, last: bool) -> Drops {
        self.source.take_drops(last)
    }

    fn reports_drops(&self) -> bool {
        self.source.reports_drops()
    }
}
