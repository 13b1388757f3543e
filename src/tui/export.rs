//! The view as a file: the flow table as CSV, and the other views as a JSON report.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use super::app::{App, View};
use crate::capture::Timestamp;
use crate::report::{Question, Report, csv, json, words};

/// Writes a new file in `folder`, never over an old one, and gives its name.
pub(super) fn export(app: &App, folder: &Path, now: Timestamp) -> io::Result<String> {
    let keys = match app.view {
        View::Flows => Some(app.rows.iter().map(|row| row.flow.key).collect()),
        View::Detail => app.selected.map(|key| vec![key]),
        View::Sketch => None,
    };
    let question =
        Question { queries: keys, ..Question::flows(app.setup.question.top, app.order.unit().into()) };
    let report = Report::new(app.snapshot(), &question);
    let mut bytes = Vec::new();
    let extension = if app.view == View::Flows {
        csv::write_header(&csv::header(&question, app.snapshot().grouping()), &mut bytes)?;
        csv::write_rows(&report, &mut bytes).map(|()| "csv")?
    } else {
        json::write(&report, &mut bytes).map(|()| "json")?
    };

    let stem = words::strftime(b"flowmon-%Y%m%d-%H%M%S", now, &app.setup.zone).map_err(io::Error::other)?;
    for suffix in [String::new()].into_iter().chain((2..1000).map(|number| format!("-{number}"))) {
        let name = format!("{stem}{suffix}.{extension}");
        match File::create_new(folder.join(&name)) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            file => return file?.write_all(&bytes).map(|()| name),
        }
    }
    Err(io::ErrorKind::AlreadyExists.into())
}
