//! The processor time that this thread and other processes have used.

use std::time::Duration;

/// The time that this thread has run.
pub(super) fn worked() -> Duration {
    read(libc::CLOCK_THREAD_CPUTIME_ID).unwrap_or_default()
}

/// The time that a process has run, to the nanosecond. It costs far less than any file in /proc.
pub(super) fn of_process(pid: u32) -> Option<Duration> {
    let mut clock = 0;
    // SAFETY: the pointer is to a local, which the call only writes.
    let failed = unsafe { libc::clock_getcpuclockid(pid.try_into().ok()?, &mut clock) };
    if failed == 0 { read(clock) } else { None }
}

fn read(clock: libc::clockid_t) -> Option<Duration> {
    let mut time = nix::sys::time::TimeSpec::new(0, 0);
    // SAFETY: the pointer is to a local, which the call only writes.
    let failed = unsafe { libc::clock_gettime(clock, time.as_mut()) };
    (failed == 0).then(|| time.into())
}
