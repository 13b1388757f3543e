//! `--listen`: a `/metrics` page for Prometheus, drawn from the latest snapshot.

mod http;
mod page;

use std::io;
use std::net::TcpListener;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use crate::engine::Snapshot;
use crate::summary::Unit;

/// The latest snapshot, and its page once a client has asked for it.
struct Latest {
    snapshot: Arc<Snapshot>,
    page: Option<Arc<[u8]>>,
}

pub(crate) struct Exporter {
    arrived: Arc<Mutex<Option<Arc<Snapshot>>>>,
}

impl Exporter {
    /// Serves on one thread for the rest of the process's life, with the rates of `top` flows.
    pub fn spawn(listener: TcpListener, first: Arc<Snapshot>, top: usize, sort: Unit) -> io::Result<Self> {
        let arrived = Arc::new(Mutex::new(None));
        let (inbox, mut latest) = (Arc::clone(&arrived), Latest { snapshot: first, page: None });
        let page = move || {
            if let Some(snapshot) = inbox.lock().unwrap_or_else(PoisonError::into_inner).take() {
                latest = Latest { snapshot, page: None };
            }
            let Latest { snapshot, page } = &mut latest;
            Arc::clone(page.get_or_insert_with(|| {
                page::render(snapshot, top, sort).unwrap_or_default().into_bytes().into()
            }))
        };
        listener.set_nonblocking(true)?;
        thread::Builder::new().name("metrics".into()).spawn(move || http::serve(&listener, page))?;
        Ok(Self { arrived })
    }

    pub fn publish(&self, snapshot: Arc<Snapshot>) {
        *self.arrived.lock().unwrap_or_else(PoisonError::into_inner) = Some(snapshot);
    }
}
