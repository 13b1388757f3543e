//! The words that rows are searched for.

use std::net::IpAddr;

use ipnet::IpNet;

use super::labels::HostNames;

pub(super) struct Search<'a> {
    words: Vec<String>,
    names: Option<HostNames<'a>>,
}

impl<'a> Search<'a> {
    /// Hosts are also found by those of their `names` that are known already.
    pub fn new(typed: &str, names: Option<HostNames<'a>>) -> Self {
        Self { words: typed.split_whitespace().map(str::to_lowercase).collect(), names }
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// Whether each word is in a row's `text`, or names one of its `addresses` or their network.
    pub fn finds(&self, text: &str, addresses: &[IpAddr]) -> bool {
        let mut text = text.to_lowercase();
        for name in addresses.iter().filter_map(|&address| self.names?.known(address)) {
            text.push(' ');
            text.push_str(&name.to_lowercase());
        }
        let is_their_network = |word: &str| {
            word.parse::<IpNet>()
                .is_ok_and(|network| addresses.iter().any(|address| network.contains(address)))
        };
        self.words.iter().all(|word| text.contains(word) || is_their_network(word))
    }
}
