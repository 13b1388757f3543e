//! Starting the helper of `--on-alert`, and being it.

use std::env;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result};

use super::error::usage;
use crate::report::alert_command::{self, Helper};
use crate::sandbox::{self, Identity};

/// The first argument of a helper. The command follows, and then perhaps the value of `--user`.
const HELPER: &str = "--serve-on-alert";

/// The user to become: the one `named` by `--user`, or else sudo's caller.
pub(super) fn choose_user(named: Option<&str>) -> Result<Option<Identity>> {
    match named {
        Some(name) => {
            Identity::named(name).map(Some).ok_or_else(|| usage(format!("--user: there is no user {name:?}")))
        }
        None => Ok(Identity::of_sudo_caller()),
    }
}

/// Must come before the process is confined. With a dashboard, what the command prints is dropped.
pub(super) fn start_helper(command: &str, user: Option<&str>, has_dashboard: bool) -> Result<Helper> {
    let start = || {
        let mut helper = Command::new(env::current_exe()?);
        helper.args([HELPER, command]).args(user).stderr(if has_dashboard {
            Stdio::null()
        } else {
            Stdio::inherit()
        });
        helper.env_remove("CLICKHOUSE_USER").env_remove("CLICKHOUSE_PASSWORD");
        Helper::start(helper)
    };
    start().context("cannot start --on-alert")
}

/// Serves alerts, if this process was started as the helper.
pub(super) fn serve_if_helper() -> Option<ExitCode> {
    let mut words = env::args_os().skip(1).map(|word| word.into_string().ok());
    if words.next().flatten()? != HELPER {
        return None;
    }
    let command = words.next().flatten()?;
    let ready = choose_user(words.next().flatten().as_deref()).and_then(sandbox::become_unprivileged);
    let served = alert_command::serve(&command, ready.map_err(|error| format!("{error:#}")));
    Some(if served.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
