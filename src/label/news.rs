//! Messages for the user, from any thread. Each is given once.

use std::sync::{Arc, Mutex};

#[derive(Clone, Default)]
pub(super) struct News(Arc<Mutex<Messages>>);

#[derive(Default)]
struct Messages {
    all: Vec<String>,
    given: usize,
}

impl News {
    /// Callers have a few fixed messages, which is what bounds their number.
    pub fn add(&self, message: String) {
        let mut messages = self.0.lock().unwrap();
        if !messages.all.contains(&message) {
            messages.all.push(message);
        }
    }

    pub fn take(&self) -> Vec<String> {
        let mut messages = self.0.lock().unwrap();
        let new = messages.all[messages.given..].to_vec();
        messages.given = messages.all.len();
        new
    }
}
