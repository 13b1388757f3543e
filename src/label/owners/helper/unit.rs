//! A process's container or systemd unit, from its control groups.

use procfs_core::{FromBufRead, ProcessCGroups};

const CONTAINER_ID_DIGITS: usize = 64;
/// As `docker ps` shows it.
const SHORT_ID_DIGITS: usize = 12;

/// The short id of the innermost container, or else the innermost unit, in the text of /proc/PID/cgroup.
pub(super) fn unit(cgroup_file: &str) -> Option<String> {
    let ProcessCGroups(mut groups) = ProcessCGroups::from_buf_read(cgroup_file.as_bytes()).ok()?;
    // Only the unified hierarchy and systemd's own are sure to go all the way down to the unit.
    groups.sort_by_key(|group| group.hierarchy != 0 && group.controllers != ["name=systemd"]);
    let names = || groups.iter().flat_map(|group| group.pathname.rsplit('/'));
    let is_unit = |name: &&str| name.ends_with(".service") || name.ends_with(".scope");
    names().find_map(container_id).or_else(|| names().find(is_unit)).map(Into::into)
}

/// Runtimes wrap the id in names of their own, such as `docker-ID.scope`.
fn container_id(name: &str) -> Option<&str> {
    let mut runs = name.split(|character: char| !character.is_ascii_hexdigit());
    runs.find(|run| run.len() == CONTAINER_ID_DIGITS).map(|id| &id[..SHORT_ID_DIGITS])
}

#[cfg(test)]
mod tests {
    use super::unit;

    #[test]
    fn containers_of_every_runtime_have_their_short_id() {
        for file in [
            "0::/system.slice/docker-ID.scope",
            "4:memory:/docker/ID\n0::/system.slice/containerd.service",
            "0::/user.slice/user-1000.slice/user@1000.service/user.slice/libpod-ID.scope/container",
            "0::/kubepods.slice/kubepods-pod12ab_34.slice/cri-containerd-ID.scope",
            "0::/system.slice/containerd.service/kubepods-pod1.slice:cri-containerd:ID",
            "0::/machine.slice/libpod-ID.scope/system.slice/nginx.service",
        ] {
            assert_eq!(
                unit(&file.replace("ID", &"0123456789abcdef".repeat(4))).unwrap(),
                "0123456789ab",
                "{file}"
            );
        }
    }

    #[test]
    fn other_processes_have_their_innermost_unit() {
        for (file, name) in [
            ("0::/system.slice/backup.service\n", Some("backup.service")),
            ("0::/system.slice/systemd-udevd.service/udev", Some("systemd-udevd.service")),
            ("0::/user.slice/user@1000.service/app.slice/app-firefox.scope", Some("app-firefox.scope")),
            (
                "3:cpu:/user@1.service\n1:name=systemd:/user@1.service/sync.service\n0::/",
                Some("sync.service"),
            ),
            ("0::/", None),
            ("nonsense", None),
        ] {
            assert_eq!(unit(file).as_deref(), name);
        }
    }
}
