//! Least privilege for a process that parses strangers' packets.
//!
//! Capabilities and Landlock apply to one thread and those it starts, so this must run while the
//! process has only one.

use std::path::Path;

use anyhow::{Context, Result};
use nix::unistd::{self, Gid, Uid, User};

/// What the process still has to do once it is confined.
#[cfg_attr(not(target_os = "linux"), expect(dead_code))]
pub(crate) struct Needs<'a> {
    /// Folders in which files are written.
    pub folders: Vec<&'a Path>,
    /// Whether it opens TCP connections, for ClickHouse or for the resolver.
    pub connects: bool,
}

/// A user to become.
pub(crate) struct Identity {
    uid: Uid,
    gid: Gid,
    groups: Vec<Gid>,
}

impl Identity {
    /// The user with this name or number.
    pub fn named(name: &str) -> Option<Self> {
        let by_number = || User::from_uid(Uid::from_raw(name.parse().ok()?)).ok()?;
        User::from_name(name).ok().flatten().or_else(by_number).map(Self::of)
    }

    /// The user who called sudo. A real root login has none.
    pub fn of_sudo_caller() -> Option<Self> {
        let number = |variable| std::env::var(variable).ok()?.parse().ok();
        let uid = number("SUDO_UID")
            .map(Uid::from_raw)
            .filter(|uid| unistd::geteuid().is_root() && !uid.is_root())?;
        let known = User::from_uid(uid).ok().flatten().map(Self::of);
        let gid = number("SUDO_GID")
            .map(Gid::from_raw)
            .or(known.as_ref().map(|user| user.gid))
            .unwrap_or(Gid::from_raw(uid.as_raw()));
        Some(Self { uid, gid, groups: known.map(|user| user.groups).unwrap_or_default() })
    }

    fn of(user: User) -> Self {
        #[cfg(target_os = "linux")]
        let groups = std::ffi::CString::new(user.name)
            .ok()
            .and_then(|name| unistd::getgrouplist(&name, user.gid).ok());
        #[cfg(not(target_os = "linux"))]
        let groups = None;
        Self { uid: user.uid, gid: user.gid, groups: groups.unwrap_or_default() }
    }

    fn assume(&self) -> Result<()> {
        if self.uid == unistd::geteuid() {
            return Ok(());
        }
        let groups: Vec<libc::gid_t> = self.groups.iter().map(|group| group.as_raw()).collect();
        // SAFETY: the pointer and length describe `groups`, which the kernel only reads.
        let set_groups =
            nix::errno::Errno::result(unsafe { libc::setgroups(groups.len() as _, groups.as_ptr()) });
        set_groups
            .and_then(|_| unistd::setgid(self.gid))
            .and_then(|()| unistd::setuid(self.uid))
            .with_context(|| format!("cannot become user {}, which only root can do", self.uid))
    }
}

/// Becomes `user`.
#[cfg(not(target_os = "linux"))]
pub(crate) fn drop_privileges(user: Option<Identity>) -> Result<()> {
    user.map_or(Ok(()), |user| user.assume())
}

/// Becomes `user`, and keeps only the capability to reopen interfaces.
#[cfg(target_os = "linux")]
pub(crate) fn drop_privileges(user: Option<Identity>) -> Result<()> {
    use caps::CapSet;
    use caps::Capability::{CAP_NET_RAW, CAP_SETPCAP};

    if caps::has_cap(None, CapSet::Effective, CAP_SETPCAP)? {
        let mut unneeded = caps::read(None, CapSet::Bounding)?.into_iter().filter(|&cap| cap != CAP_NET_RAW);
        unneeded.try_for_each(|cap| caps::drop(None, CapSet::Bounding, cap))?;
    }
    let mut kept = caps::read(None, CapSet::Permitted)?;
    kept.retain(|&cap| cap == CAP_NET_RAW);
    if let Some(user) = user {
        caps::securebits::set_keepcaps(true)?;
        user.assume()?;
        caps::securebits::set_keepcaps(false)?;
    }
    // Emptying the inheritable set empties the ambient one too.
    caps::clear(None, CapSet::Inheritable)?;
    caps::set(None, CapSet::Effective, &kept)?;
    caps::set(None, CapSet::Permitted, &kept)?;
    nix::sys::prctl::set_no_new_privs().context("cannot set no-new-privileges")
}

/// Only Linux has Landlock.
#[cfg(not(target_os = "linux"))]
pub(crate) fn confine(_needs: &Needs<'_>) -> Result<()> {
    Ok(())
}

/// Gives up all files and connections but `needs`, whose folders must exist by now.
#[cfg(target_os = "linux")]
pub(crate) fn confine(needs: &Needs<'_>) -> Result<()> {
    landlock_rules(needs).and_then(|rules| rules.restrict_self()).context("cannot apply Landlock").map(drop)
}

/// Rules cannot be widened later, so they allow from the start all that may be needed. A kernel
/// applies those that it knows.
#[cfg(target_os = "linux")]
fn landlock_rules(needs: &Needs<'_>) -> Result<landlock::RulesetCreated, landlock::RulesetError> {
    use landlock::AccessFs::{IoctlDev, MakeDir, MakeReg, ReadDir, ReadFile, RemoveFile, WriteFile};
    use landlock::{
        ABI, Access, AccessFs, AccessNet, Ruleset, RulesetAttr, RulesetCreatedAttr, path_beneath_rules,
    };

    /// The resolver's files and libraries, certificates, and what libpcap reads of an interface.
    const READABLE: [&str; 12] = [
        "/etc",
        "/usr",
        "/lib",
        "/lib64",
        "/nix/store",
        "/etc/resolv.conf",
        "/run/systemd/resolve",
        "/sys/class/net",
        "/sys/devices",
        "/proc/net",
        "/proc/sys/net",
        "/dev/urandom",
    ];
    let certificates = ["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().filter_map(std::env::var_os);
    let readable = READABLE.into_iter().map(Into::into).chain(certificates);
    let network = if needs.connects { AccessNet::BindTcp.into() } else { AccessNet::from_all(ABI::V5) };
    Ruleset::default()
        .handle_access(AccessFs::from_all(ABI::V5))?
        .handle_access(network)?
        .create()?
        .add_rules(path_beneath_rules(readable, ReadFile | ReadDir))?
        .add_rules(path_beneath_rules(["/dev/tty", "/dev/null"], ReadFile | WriteFile | IoctlDev))?
        .add_rules(path_beneath_rules(
            &needs.folders,
            ReadFile | ReadDir | WriteFile | MakeReg | MakeDir | RemoveFile,
        ))
}
