//! gzip, zstd, xz and lz4, unpacked on a thread of their own while the others count.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::thread;
use std::time::Instant;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use liblzma::stream as xz;

use super::input::Stream;

/// The bytes that cross from the unpacking thread at a time, and how many such chunks may wait.
const CHUNK: usize = 128 << 10;
const CHUNKS_AHEAD: usize = 8;
/// Enough for `xz -9` and `zstd --long`. Files that ask for more are refused.
const MAX_WINDOW_LOG: u32 = 27;

#[derive(Clone, Copy, Debug)]
pub(super) enum Codec {
    Gzip,
    Zstd,
    Xz,
    Lz4,
    Lz4Legacy,
}

impl Codec {
    /// The bytes that [`Self::of`] needs.
    pub const MAGIC_LEN: usize = 4;

    pub fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [0x1f, 0x8b, ..] => Self::Gzip,
            // The second is a skippable frame, with which pzstd begins.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [0xfd, b'7', b'z', b'X', ..] => Self::Xz,
            [0x04, 0x22, 0x4d, 0x18, ..] => Self::Lz4,
            [0x02, 0x21, 0x4c, 0x18, ..] => Self::Lz4Legacy,
            _ => return None,
        })
    }

    /// Each decoder reads on through several members or frames, as `cat a.gz b.gz` makes them.
    fn decoder(self, stream: Stream) -> io::Result<Box<dyn Read>> {
        let input = BufReader::with_capacity(CHUNK, stream);
        Ok(match self {
            Self::Gzip => Box::new(Stepped::new(input, gzip())),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                Box::new(decoder)
            }
            Self::Xz => Box::new(Stepped::new(
                input,
                xz::Stream::new_stream_decoder(1 << MAX_WINDOW_LOG, xz::CONCATENATED)?,
            )),
            Self::Lz4 => Box::new(Lz4Frames(lz4_flex::frame::FrameDecoder::new(Unfinished(input)))),
            Self::Lz4Legacy => Box::new(lz4_flex::frame::FrameDecoder::new(input)),
        })
    }

    fn explain(self, error: io::Error) -> io::Error {
        let name = ["gzip", "zstd", "xz", "lz4", "lz4"][self as usize];
        match error.kind() {
            _ if error.raw_os_error().is_some() => error,
            io::ErrorKind::UnexpectedEof => io::Error::other(format!("the {name} data is cut short")),
            _ if error.to_string().contains("memory") => io::Error::other(format!(
                "its {name} window is above the limit of {} MiB. Unpack it into a pipe",
                1 << (MAX_WINDOW_LOG - 20)
            )),
            _ => io::Error::other(format!("the {name} data is damaged: {error}")),
        }
    }
}

/// A decompressor that is driven step by step. Its crate's own reader would drop all the output of
/// the call that meets damage.
trait Decompressor {
    /// The bytes taken and given so far.
    fn totals(&self) -> (u64, u64);
    /// Says whether a member has ended. Empty `input` is the end of the file.
    fn step(&mut self, input: &[u8], output: &mut [u8]) -> io::Result<bool>;
    fn next_member(&mut self);
}

impl Decompressor for flate2::Decompress {
    fn totals(&self) -> (u64, u64) {
        (self.total_in(), self.total_out())
    }

    fn step(&mut self, input: &[u8], output: &mut [u8]) -> io::Result<bool> {
        Ok(self.decompress(input, output, flate2::FlushDecompress::None)? == flate2::Status::StreamEnd)
    }

    fn next_member(&mut self) {
        *self = gzip();
    }
}

fn gzip() -> flate2::Decompress {
    const WINDOW_BITS: u8 = 15;
    flate2::Decompress::new_gzip(WINDOW_BITS)
}

impl Decompressor for xz::Stream {
    fn totals(&self) -> (u64, u64) {
        (self.total_in(), self.total_out())
    }

    fn step(&mut self, input: &[u8], output: &mut [u8]) -> io::Result<bool> {
        let action = if input.is_empty() { xz::Action::Finish } else { xz::Action::Run };
        Ok(self.process(input, output, action)? == xz::Status::StreamEnd)
    }

    /// It goes on to further members by itself.
    fn next_member(&mut self) {}
}

struct Stepped<D> {
    input: BufReader<Stream>,
    decompressor: D,
    /// How the last step ended. An error waits here while the output before it is read.
    outcome: io::Result<bool>,
}

impl<D: Decompressor> Stepped<D> {
    fn new(input: BufReader<Stream>, decompressor: D) -> Self {
        Self { input, decompressor, outcome: Ok(false) }
    }
}

impl<D: Decompressor> Read for Stepped<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let has_ended = std::mem::replace(&mut self.outcome, Ok(false))?;
            let input = self.input.fill_buf()?;
            // Tapes and block devices pad a file with zeros, which gzip itself passes over.
            if has_ended && let zeros @ 1.. = input.iter().take_while(|&&byte| byte == 0).count() {
                self.input.consume(zeros);
                self.outcome = Ok(true);
                continue;
            }
            let is_last = input.is_empty();
            match (has_ended, is_last) {
                (true, true) => return Ok(0),
                (true, false) => self.decompressor.next_member(),
                (false, _) => {}
            }
            let before = self.decompressor.totals();
            self.outcome = self.decompressor.step(input, buffer);
            let after = self.decompressor.totals();
            self.input.consume((after.0 - before.0) as usize);
            if after.1 > before.1 {
                return Ok((after.1 - before.1) as usize);
            }
            if is_last && matches!(self.outcome, Ok(false)) {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
    }
}

/// An input whose end is an error. The lz4 decoder would take a cut between blocks for a clean end.
struct Unfinished(BufReader<Stream>);

impl Read for Unfinished {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() => Err(io::Error::other("it is cut short inside a frame")),
            read => Ok(read),
        }
    }
}

/// The lz4 decoder reports an end after each frame. Only one with no input left is real.
struct Lz4Frames(lz4_flex::frame::FrameDecoder<Unfinished>);

impl Read for Lz4Frames {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.0.read(buffer)?;
            if read > 0 || self.0.get_mut().0.fill_buf()?.is_empty() {
                return Ok(read);
            }
        }
    }
}

/// The unpacked bytes of a stream. An empty chunk marks their end.
pub(super) struct Unpacked {
    chunks: Receiver<io::Result<Vec<u8>>>,
    chunk: Cursor<Vec<u8>>,
}

impl Unpacked {
    /// The thread ends at the first chunk that nobody is left to take.
    pub fn spawn(codec: Codec, stream: Stream) -> io::Result<Self> {
        let (sender, chunks) = crossbeam_channel::bounded(CHUNKS_AHEAD);
        thread::Builder::new().name("decompress".into()).spawn(move || {
            unpin();
            if let Err(error) = unpack(codec, stream, &sender) {
                let _ = sender.send(Err(codec.explain(error)));
            }
        })?;
        Ok(Self { chunks, chunk: Cursor::default() })
    }

    /// Like [`Read::read`], but `None` if nothing comes by `deadline`.
    pub fn read_by(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<Option<usize>> {
        if self.chunk.fill_buf()?.is_empty() {
            self.chunk = match self.chunks.recv_deadline(deadline) {
                Ok(chunk) => Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) => return Ok(None),
                Err(RecvTimeoutError::Disconnected) => return Err(io::Error::other("decompression stopped")),
            };
        }
        self.chunk.read(buffer).map(Some)
    }
}

fn unpack(codec: Codec, stream: Stream, chunks: &Sender<io::Result<Vec<u8>>>) -> io::Result<()> {
    // What comes from a pipe goes on at once, since the rest of the chunk may be long in coming.
    let enough = if stream.is_pipe() { 1 } else { CHUNK };
    let (mut decoder, mut buffer) = (codec.decoder(stream)?, vec![0; CHUNK]);
    let send = |bytes: &[u8]| {
        chunks.send(Ok(bytes.to_vec())).map_err(|_| io::Error::from(io::ErrorKind::BrokenPipe))
    };
    let mut len = 0;
    loop {
        let read = decoder.read(&mut buffer[len..]);
        let more = *read.as_ref().unwrap_or(&0);
        len += more;
        if len >= enough || (more == 0 && len > 0) {
            send(&buffer[..std::mem::take(&mut len)])?;
        }
        if read? == 0 {
            return send(&[]);
        }
    }
}

/// A thread inherits the one core of the counting thread that starts it. Give it the process's.
fn unpin() {
    #[cfg(target_os = "linux")]
    {
        use nix::{sched, unistd::Pid};
        let _ = sched::sched_getaffinity(Pid::this())
            .and_then(|cores| sched::sched_setaffinity(Pid::from_raw(0), &cores));
    }
}
