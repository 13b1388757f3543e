//! Sampling rates, and which records each applies to.

use super::limits::{MAX_RATES, Quota};

/// `taken` packets were metered out of every `population`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Rate {
    population: u64,
    taken: u64,
}

impl Rate {
    pub const ONE: Self = Self { population: 1, taken: 1 };

    /// A rate of 0 states nothing.
    #[inline]
    pub fn one_in(population: u64) -> Option<Self> {
        (population > 0).then_some(Self { population, taken: 1 })
    }

    pub fn of(taken: u64, population: u64) -> Option<Self> {
        if taken == 0 || taken > population {
            None
        } else if population.is_multiple_of(taken) {
            Self::one_in(population / taken)
        } else {
            Some(Self { population, taken })
        }
    }

    /// Rounds to the nearest, and saturates.
    #[inline]
    pub fn scale(self, count: u64) -> u64 {
        if self.taken == 1 {
            return count.saturating_mul(self.population);
        }
        let taken = u128::from(self.taken);
        let scaled = (u128::from(count) * u128::from(self.population) + taken / 2) / taken;
        scaled.try_into().unwrap_or(u64::MAX)
    }

    pub fn factor(self) -> f64 {
        self.population as f64 / self.taken as f64
    }
}

/// What is known of a record's sampling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sampling {
    At(Rate),
    /// Nothing says that it was sampled.
    Unstated,
    /// It was sampled, and the exporter has not told the rate.
    Unknown,
}

impl From<Option<Rate>> for Sampling {
    fn from(rate: Option<Rate>) -> Self {
        rate.map_or(Self::Unstated, Self::At)
    }
}

/// What options data states a rate for. Of those that fit a record, the first here wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scope {
    Sampler(u64),
    Interface(u32),
    Template(u16),
    Domain,
}

/// All that a record's rate can depend on, within its domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Metering {
    /// Elements 48 and 302. Some exporters send both.
    pub samplers: [Option<u64>; 2],
    pub interface: u32,
    pub template: u16,
}

impl Metering {
    fn is_in(&self, scope: Scope) -> bool {
        match scope {
            Scope::Sampler(id) => self.samplers.contains(&Some(id)),
            Scope::Interface(index) => self.interface == index,
            Scope::Template(id) => self.template == id,
            Scope::Domain => true,
        }
    }
}

/// The rates that one exporter has stated in options data. They last until they are stated anew.
#[derive(Debug, Default)]
pub(super) struct Rates {
    stated: Vec<Stated>,
}

#[derive(Debug)]
struct Stated {
    domain: u32,
    scope: Scope,
    /// `None` between an options template that has a rate and its first data.
    rate: Option<Rate>,
    /// Some routers send options from a domain of their own, which has no flows. Those rates
    /// hold for the other domains too.
    is_shared: bool,
}

impl Rates {
    pub fn len(&self) -> usize {
        self.stated.len()
    }

    /// Takes note that `domain` is going to state a rate.
    pub fn announce(&mut self, domain: u32, quota: &mut Quota) {
        if !self.stated.iter().any(|stated| stated.domain == domain) {
            self.add(Stated { domain, scope: Scope::Domain, rate: None, is_shared: true }, quota);
        }
    }

    pub fn state(&mut self, domain: u32, scope: Scope, rate: Rate, quota: &mut Quota) {
        let mut is_shared = true;
        for stated in self.stated.iter_mut().filter(|stated| stated.domain == domain) {
            if stated.scope == scope || stated.rate.is_none() {
                stated.scope = scope;
                stated.rate = Some(rate);
                return;
            }
            is_shared = stated.is_shared;
        }
        self.add(Stated { domain, scope, rate: Some(rate), is_shared }, quota);
    }

    fn add(&mut self, stated: Stated, quota: &mut Quota) {
        if self.len() == MAX_RATES {
            self.stated.remove(0);
        } else if !quota.take(self.len()) {
            return;
        }
        self.stated.push(stated);
    }

    /// Takes note that `domain` has flows, so that its rates are its own.
    pub fn note_flows(&mut self, domain: u32) {
        for stated in self.stated.iter_mut().filter(|stated| stated.domain == domain) {
            stated.is_shared = false;
        }
    }

    pub fn depend_on_interface(&self) -> bool {
        self.stated.iter().any(|stated| matches!(stated.scope, Scope::Interface(_)))
    }

    pub fn find(&self, domain: u32, metering: Metering) -> Sampling {
        let candidates = self.stated.iter().filter(|stated| stated.domain == domain || stated.is_shared);
        let fitting =
            candidates.clone().filter(|stated| stated.rate.is_some() && metering.is_in(stated.scope));
        if let Some(best) = fitting.min_by_key(|stated| (stated.domain != domain, stated.scope)) {
            return best.rate.into();
        }
        match metering.samplers {
            // A record that names no sampler has the exporter's rate, if there is just one.
            [None, None] => {
                let mut rates = candidates.map(|stated| stated.rate);
                match rates.next() {
                    None => Sampling::Unstated,
                    Some(Some(rate)) if rates.flatten().all(|other| other == rate) => Sampling::At(rate),
                    Some(_) => Sampling::Unknown,
                }
            }
            // Cisco gives sampler 0 to what it does not sample.
            [None | Some(0), None | Some(0)] => Sampling::Unstated,
            _ => Sampling::Unknown,
        }
    }
}
