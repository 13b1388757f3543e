//! A set of keys with some fields fixed or cut to a prefix, and the filter that takes it.

use ipnet::IpNet;

use crate::flow::{Condition, Family, Field, FlowKey, Grouping, Side, leading_bits};

/// The fields in the order in which a filter names them.
const FIELDS: [Field; 5] = [Field::Proto, Field::Sport, Field::Dport, Field::Src, Field::Dst];
pub(super) const ADDRESSES: [Field; 2] = [Field::Dst, Field::Src];
pub(super) const PORTS: [Field; 2] = [Field::Sport, Field::Dport];

const PROTO_SHIFT: u32 = u128::BITS - u8::BITS;
const PORT_SHIFT: u32 = u128::BITS - u16::BITS;
const V4_SHIFT: u32 = u128::BITS - u32::BITS;

/// A field of a key as a number whose top bit is the field's first. So all fields have prefixes.
#[inline]
pub(super) fn bits_of(key: &FlowKey, field: Field) -> u128 {
    let &[src0, src1, dst0, dst1, _] = key.words();
    match field {
        Field::Src => leading_bits([src0, src1]),
        Field::Dst => leading_bits([dst0, dst1]),
        Field::Sport => u128::from(key.sport()) << PORT_SHIFT,
        Field::Dport => u128::from(key.dport()) << PORT_SHIFT,
        Field::Proto => u128::from(key.proto()) << PROTO_SHIFT,
    }
}

/// The leading bits of a field. A port or a protocol is always whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LeadingBits {
    pub bits: u128,
    pub length: u8,
}

impl LeadingBits {
    pub fn new(bits: u128, length: u8) -> Self {
        Self { bits: bits & !u128::MAX.unbounded_shr(length.into()), length }
    }

    #[inline]
    pub fn covers(&self, bits: u128) -> bool {
        (self.bits ^ bits).leading_zeros() >= self.length.into()
    }
}

/// The keys of one family, as they were counted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Space<'a> {
    pub counted: &'a Grouping,
    pub family: Family,
}

impl Space<'_> {
    /// The bits of `field` that were counted.
    pub fn length(&self, field: Field) -> u8 {
        match (field, self.family) {
            _ if !self.counted.keeps(field) => 0,
            (Field::Proto, _) => 8,
            (Field::Sport | Field::Dport, _) => 16,
            (_, Family::V4) => self.counted.prefix().map_or(32, |prefix| prefix.v4),
            (_, Family::V6) => self.counted.prefix().map_or(128, |prefix| prefix.v6),
        }
    }

    /// The prefix lengths at which the search looks for addresses that stand out, shortest first.
    pub fn levels(&self, field: Field) -> impl Iterator<Item = u8> + use<> {
        let whole = self.length(field);
        let networks: &[u8] = match (field, self.family) {
            (Field::Src | Field::Dst, Family::V4) => &[8, 12, 16, 20, 24, 28],
            (Field::Src | Field::Dst, Family::V6) => &[16, 32, 40, 48, 56, 64],
            _ => &[],
        };
        networks.iter().copied().filter(move |&level| level < whole).chain((whole > 0).then_some(whole))
    }

    /// How narrow a prefix of an address is.
    pub fn focus(&self, field: Field, length: u8) -> Focus {
        let (site, subnet) = if self.family == Family::V4 { (16, 22) } else { (40, 56) };
        match length {
            0 => Focus::Wide,
            _ if length == self.length(field) => Focus::Host,
            _ if length >= subnet => Focus::Subnet,
            _ if length >= site => Focus::Site,
            _ => Focus::Wide,
        }
    }

    /// Without an address, keys do not show their family.
    fn has_addresses(&self) -> bool {
        ADDRESSES.iter().any(|&address| self.counted.keeps(address))
    }

    /// Whether `key` is of a later fragment, and the counted fields can show that.
    pub fn is_fragment(&self, key: &FlowKey) -> bool {
        key.sport() | key.dport() == 0
            && FlowKey::has_ports(key.proto())
            && PORTS.iter().all(|&port| self.counted.keeps(port))
            && self.has_addresses()
    }

    /// The condition that `field` has one of `values`.
    pub fn term(&self, field: Field, values: &[LeadingBits]) -> Option<Condition> {
        let side = match field {
            _ if self.counted.is_bidirectional() => Side::Either,
            Field::Src | Field::Sport => Side::Src,
            _ => Side::Dst,
        };
        let term = |&LeadingBits { bits, length }: &LeadingBits| match field {
            Field::Proto if !self.has_addresses() => Condition::proto((bits >> PROTO_SHIFT) as u8),
            Field::Proto => Condition::proto_in(self.family, (bits >> PROTO_SHIFT) as u8),
            Field::Sport | Field::Dport => Condition::port(side, (bits >> PORT_SHIFT) as u16),
            Field::Src | Field::Dst => {
                let address = match self.family {
                    Family::V4 => ((bits >> V4_SHIFT) as u32).to_be_bytes().into(),
                    Family::V6 => bits.to_be_bytes().into(),
                };
                Condition::net(
                    side,
                    IpNet::new(address, length).expect("a value is no longer than its field"),
                )
            }
        };
        values.iter().map(term).reduce(Condition::or)
    }
}

/// How few addresses one end of a region has. A host is as narrow as what was counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Focus {
    Wide,
    Site,
    Subnet,
    Host,
}

/// Which later fragments a region takes. They have no ports, so a term for a port leaves them out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fragments {
    Unasked,
    Also,
    Only,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Region<'a> {
    pub space: Space<'a>,
    /// For each [`Field`], the values that it may have, all of one length. None means any.
    pub values: [Vec<LeadingBits>; 5],
    pub fragments: Fragments,
    pub excluded: Vec<Condition>,
}

impl Region<'_> {
    pub fn values(&self, field: Field) -> &[LeadingBits] {
        &self.values[field as usize]
    }

    /// The length of the values of `field`, or 0 if it is open.
    pub fn length(&self, field: Field) -> u8 {
        self.values(field).first().map_or(0, |value| value.length)
    }

    pub fn focus(&self, address: Field) -> Focus {
        self.space.focus(address, self.length(address))
    }

    /// The address that is narrowest: the victim's of a flood, or the sender's of a sweep.
    pub fn anchor(&self) -> Field {
        if self.length(Field::Src) > self.length(Field::Dst) { Field::Src } else { Field::Dst }
    }

    pub fn far_end(&self) -> Field {
        if self.anchor() == Field::Src { Field::Dst } else { Field::Src }
    }

    /// Whether `key` has one of the values that this region fixes for `field`.
    #[inline]
    pub fn fixes(&self, field: Field, key: &FlowKey) -> bool {
        let bits = bits_of(key, field);
        self.values(field).iter().any(|value| value.covers(bits))
    }

    /// Whether a key can be in both regions. It may say so when none is.
    pub fn may_overlap(&self, other: &Self) -> bool {
        let meet = |field| {
            let (own, others) = (self.values(field), other.values(field));
            let is_open = own.is_empty() || others.is_empty();
            is_open || own.iter().any(|a| others.iter().any(|b| a.covers(b.bits) || b.covers(a.bits)))
        };
        let have_ports = [self, other].iter().all(|region| region.fragments == Fragments::Unasked);
        let ends_meet = ADDRESSES.into_iter().all(meet) && (!have_ports || PORTS.into_iter().all(meet));
        meet(Field::Proto) && (ends_meet || self.space.counted.is_bidirectional())
    }

    /// The conditions that all of its keys meet, one for each field that is not open.
    pub fn terms(&self) -> Vec<Condition> {
        let [proto, sport, dport, src, dst] = FIELDS.map(|field| self.space.term(field, self.values(field)));
        let fragments = Condition::fragments_in(self.space.family);
        let [sport, dport] = match self.fragments {
            Fragments::Unasked => [sport, dport],
            Fragments::Only => [Some(fragments), None],
            Fragments::Also => {
                let ports = sport.into_iter().chain(dport).reduce(Condition::and);
                [ports.map(|ports| ports.or(fragments)), None]
            }
        };
        [proto, sport, dport, src, dst].into_iter().flatten().collect()
    }

    pub fn condition(&self) -> Condition {
        let exclusions = self.excluded.iter().cloned().map(Condition::negated);
        self.terms().into_iter().chain(exclusions).fold(Condition::everything(), Condition::refined_by)
    }
}
