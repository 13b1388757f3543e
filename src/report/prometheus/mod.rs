//! `--listen`: a `/metrics` page for Prometheus, drawn from the latest view.

mod alerts;
mod exporters;
mod http;
mod page;
mod rates;
mod totals;

use std::io;
use std::net::TcpListener;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use super::question::Question;
use super::sink::{Message, Sink};
use crate::engine::Snapshot;
use crate::export::Exporters;
use page::Page;

/// Holds the latest view until a client asks for it. It is never slow, so it needs no queue.
struct Prometheus(Arc<Mutex<Option<Arc<Snapshot>>>>);

/// Serves on one thread for the rest of the process's life.
pub(crate) fn spawn(
    listener: TcpListener,
    first: Arc<Snapshot>,
    question: Question,
    exporters: Option<Exporters>,
) -> io::Result<Box<dyn Sink>> {
    let unrendered = Arc::new(Mutex::new(Some(first)));
    let latest = Arc::clone(&unrendered);
    let mut page = Arc::<[u8]>::default();
    let latest_page = move || {
        let view = latest.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some(view) = view {
            page = render(&view, &question, exporters.as_ref()).unwrap_or_default().into_bytes().into();
        }
        Arc::clone(&page)
    };
    listener.set_nonblocking(true)?;
    thread::Builder::new().name("metrics".into()).spawn(move || http::serve(&listener, latest_page))?;
    Ok(Box::new(Prometheus(unrendered)))
}

impl Sink for Prometheus {
    fn write(&mut self, message: &Message) -> io::Result<()> {
        if let Message::Progress(view) = message {
            *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(view));
        }
        Ok(())
    }
}

fn render(view: &Snapshot, question: &Question, exporters: Option<&Exporters>) -> prometheus::Result<String> {
    let page = Page::default();
    totals::add(&page, view)?;
    rates::add(&page, view, question)?;
    alerts::add(&page, &view.alerts)?;
    if let Some(exporters) = exporters {
        exporters::add(&page, &exporters.snapshot())?;
    }
    page.text()
}
