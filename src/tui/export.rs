//! The open view as a file: a table as CSV, and the other views as a JSON report.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use super::app::App;
use super::listing::Listing;
use super::modes::View;
use crate::analysis::Group;
use crate::capture::Timestamp;
use crate::flow::{Dimension, FlowKey, GroupBy};
use crate::report::{Question, Report, Typed, csv, json, words};

struct Contents {
    bytes: Vec<u8>,
    extension: &'static str,
}

/// Writes a new file in `folder`, never over an old one, and gives its name.
pub(super) fn export(app: &App, folder: &Path, now: Timestamp) -> io::Result<String> {
    let Contents { bytes, extension } = contents(app)?;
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

fn contents(app: &App) -> io::Result<Contents> {
    let mut question = Question::flows(app.setup.question.top, app.order().measure());
    question.processes = app.shown_label() == Some(Dimension::Process);
    let typed = |by: &GroupBy| Typed { text: by.to_string(), value: by.clone() };
    let flows: Vec<FlowKey> = app.flows.list.rows().iter().map(|row| row.flow.key).collect();
    match (app.view, &app.listing) {
        (View::Exporters, _) => return exporters(app),
        (View::Table, Listing::Flows) => question.queries = Some(flows),
        (View::Table, Listing::Groups { by, .. }) => question.by = Some(typed(by)),
        (View::Table, Listing::Parts(groupings)) => question.also = groupings.iter().map(typed).collect(),
        (View::Detail, _) => question.queries = app.flows.list.selected().map(|row| vec![row.flow.key]),
        (View::Sketch | View::Patterns | View::Alerts, _) => {}
    }
    if !app.scope.is_everything() {
        question.narrowing =
            app.scope.filter().map(|filter| Typed { text: filter.to_string(), value: filter });
        if question.narrowing.is_none() {
            // No filter tells which of the heavy flows are in the scope.
            question.top = 0;
        }
    }

    let report = report_as_shown(app, &question);
    let mut bytes = Vec::new();
    if app.view == View::Table && question.also.is_empty() {
        csv::write_header(&csv::header(&question, app.snapshot().grouping()), &mut bytes)?;
        csv::write_rows(&report, &mut bytes)?;
        Ok(Contents { bytes, extension: "csv" })
    } else {
        json::write(&report, &mut bytes)?;
        Ok(Contents { bytes, extension: "json" })
    }
}

/// The answer to `question`, with the groups and patterns that are on the screen in place of its own.
fn report_as_shown(app: &App, question: &Question) -> Report {
    let mut report = Report::new(app.snapshot(), question);
    for named in report.by.iter_mut().chain(&mut report.also) {
        let rows = app.groups.list.rows().iter().filter(|row| row.id.by == named.table.by);
        named.table.groups =
            rows.map(|row| Group { values: row.id.values.clone(), amount: row.figures.amount }).collect();
        // Groups that are chosen by rate or by a search can leave out any other.
        named.table.unlisted_max = report.totals.volume();
    }
    if app.view == View::Patterns {
        report.patterns = app.patterns.list.rows().to_vec();
    }
    report
}

fn exporters(app: &App) -> io::Result<Contents> {
    #[derive(serde::Serialize)]
    struct Row {
        exporter: String,
        protocol: String,
        records: u64,
        records_per_second: f64,
        sampling_rate: Option<f64>,
        lost: u64,
        without_template: u64,
        malformed: u64,
        silent_seconds: f64,
    }
    let mut writer = ::csv::Writer::from_writer(Vec::new());
    for exporter in app.exporters.rows() {
        writer.serialize(Row {
            exporter: exporter.address.to_string(),
            protocol: exporter.protocol.to_string(),
            records: exporter.totals.records,
            records_per_second: exporter.records_per_second,
            sampling_rate: exporter.sampling_rate,
            lost: exporter.totals.lost,
            without_template: exporter.totals.without_template,
            malformed: exporter.totals.malformed,
            silent_seconds: exporter.silence.as_secs_f64(),
        })?;
    }
    let bytes = writer.into_inner().map_err(|error| error.into_error())?;
    Ok(Contents { bytes, extension: "csv" })
}
