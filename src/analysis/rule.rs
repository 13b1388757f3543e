//! An alert's rule, as people type it: `dst/24 where udp and src port 123 > 50Mbps`.

use std::str::FromStr;

use super::estimate::Measure;
use crate::flow::{Condition, ConditionError, GroupBy, Grouping, GroupingError};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Rule {
    /// As it was typed.
    pub text: String,
    pub by: GroupBy,
    pub condition: Option<Condition>,
    pub measure: Measure,
    /// In the rule's unit: bits, packets or flows a second.
    pub limit: f64,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{0}\nA rule is GROUPING [where CONDITION] > RATE, in quotes: 'dst/24 > 1Gbps', 'src where tcp > 5kfps' or 'all > 2Mpps'"
)]
pub(crate) struct RuleError(#[from] Fault);

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("it has no '>' before its rate")]
    NoComparison,
    #[error("{0:?} is not a rate: write a number, then k, M or G if wanted, then bps, pps or fps")]
    Rate(String),
    #[error("{0:?} could be bytes or bits, and rates are in bits: write bps with a small b")]
    Bytes(String),
    #[error(transparent)]
    Grouping(#[from] GroupingError),
    #[error(transparent)]
    Condition(#[from] ConditionError),
}

impl Rule {
    /// `bps`, `pps` or `fps`.
    pub fn unit(&self) -> &'static str {
        unit_of(self.measure)
    }

    /// How many of the rule's unit one of its measure is.
    pub fn factor(&self) -> f64 {
        if self.measure == Measure::Bytes { 8.0 } else { 1.0 }
    }

    /// This rule for flows that are `counted` so.
    pub fn within(&self, counted: &Grouping) -> Result<Self, GroupingError> {
        if let Some(field) = self.condition.as_ref().and_then(|condition| condition.missing_from(counted)) {
            return Err(GroupingError::NotCounted { field, counted: counted.to_string() });
        }
        Ok(Self { by: self.by.within(counted)?, ..self.clone() })
    }
}

fn unit_of(measure: Measure) -> &'static str {
    match measure {
        Measure::Packets => "pps",
        Measure::Bytes => "bps",
        Measure::Flows => "fps",
    }
}

impl FromStr for Rule {
    type Err = RuleError;

    fn from_str(text: &str) -> Result<Self, RuleError> {
        Ok(parse(text)?)
    }
}

fn parse(text: &str) -> Result<Rule, Fault> {
    let (subject, rate) = text.rsplit_once('>').ok_or(Fault::NoComparison)?;
    let (grouping, condition) = match subject.to_ascii_lowercase().find("where") {
        Some(at) => (&subject[..at], Some(subject[at + "where".len()..].trim().parse()?)),
        None => (subject, None),
    };
    let by = if grouping.trim().eq_ignore_ascii_case("all") { GroupBy::ALL } else { grouping.parse()? };
    let (limit, measure) = parse_rate(rate.trim())?;
    Ok(Rule { text: text.into(), by, condition, measure, limit })
}

fn parse_rate(text: &str) -> Result<(f64, Measure), Fault> {
    // `50MBps` is bytes to many. `50MBPS` is only shouted.
    if text.ends_with("Bps") {
        return Err(Fault::Bytes(text.into()));
    }
    let rate = text.replace(char::is_whitespace, "").to_ascii_lowercase();
    let read = |measure| {
        let number = rate.strip_suffix(unit_of(measure))?;
        let prefixes = [('k', 1e3), ('m', 1e6), ('g', 1e9), ('t', 1e12)];
        let prefixed =
            prefixes.into_iter().find_map(|(prefix, factor)| Some((number.strip_suffix(prefix)?, factor)));
        let (number, factor) = prefixed.unwrap_or((number, 1.0));
        let limit = number.parse::<f64>().ok()? * factor;
        (0.0..f64::INFINITY).contains(&limit).then_some((limit, measure))
    };
    Measure::ALL.into_iter().find_map(read).ok_or_else(|| Fault::Rate(text.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_read_as_people_type_them() {
        let read = |text: &str| {
            let rule: Rule = text.parse().unwrap();
            let condition = rule.condition.as_ref().map(Condition::to_string).unwrap_or_default();
            format!("{}|{condition}|{}{}", rule.by, rule.limit, rule.unit())
        };
        assert_eq!(
            read("dst/24 where udp and src port 123 > 50Mbps"),
            "dst/24|udp and src port 123|50000000bps"
        );
        assert_eq!(read(" ALL WHERE(TCP)>1.5 K PPS"), "all|tcp|1500pps");
        assert_eq!(read("src, dport>0fps"), "src,dport||0fps");
    }

    #[test]
    fn a_wrong_rule_names_its_fault_and_shows_the_form() {
        for (text, fault) in [
            ("dst", "no '>'"),
            ("dst > 5", "\"5\" is not a rate"),
            ("dst > -1pps", "not a rate"),
            ("dst > nanpps", "not a rate"),
            ("dst > 5MBps", "bytes or bits"),
            ("dest > 5pps", "\"dest\" is not a field"),
            ("dst where tpc > 5pps", "tpc"),
        ] {
            let message = text.parse::<Rule>().unwrap_err().to_string();
            assert!(message.contains(fault) && message.contains("'dst/24 > 1Gbps'"), "{message}");
        }
    }
}
