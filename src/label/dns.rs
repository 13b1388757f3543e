//! From a packet from port 53 to the name that was asked for and its addresses (RFC 1035).
//! Any bytes cost bounded time, and an answer that is cut off gives the records that are whole.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, OPCODE, Packet, PacketFlag, RCODE};

const UDP_HEADER: usize = 8;
const TCP_DATA_OFFSET: usize = 12;

const QUESTION_COUNT: Range<usize> = 4..6;
const ANSWER_COUNT: Range<usize> = 6..8;
/// The counts of the authority and the additional section.
const OTHER_COUNTS: Range<usize> = 8..12;

/// What is read of one message. Answers come first in it, and real ones end well before.
const MAX_BYTES: usize = 2048;
const MAX_RECORDS: u16 = 64;
const MAX_ALIASES: usize = 16;
const MAX_MESSAGES_IN_A_SEGMENT: usize = 8;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Answer {
    /// As the client asked for it, in lower case.
    pub name: String,
    pub addresses: Vec<IpAddr>,
}

/// The answers in a UDP datagram or a TCP segment, which begins at its header.
pub(super) fn answers(proto: u8, transport: &[u8]) -> Vec<Answer> {
    match i32::from(proto) {
        libc::IPPROTO_UDP => transport.get(UDP_HEADER..).and_then(answer).into_iter().collect(),
        libc::IPPROTO_TCP => {
            let header = transport.get(TCP_DATA_OFFSET).map(|offset| usize::from(offset >> 4) * 4);
            header.and_then(|header| transport.get(header..)).map_or_else(Vec::new, answers_in_stream)
        }
        _ => Vec::new(),
    }
}

/// Over TCP each message follows its length, which some servers send in a segment of its own.
fn answers_in_stream(payload: &[u8]) -> Vec<Answer> {
    let mut answers = Vec::new();
    let mut rest = payload;
    for _ in 0..MAX_MESSAGES_IN_A_SEGMENT {
        let Some((length, after)) = rest.split_first_chunk() else { break };
        let length = usize::from(u16::from_be_bytes(*length)).min(after.len());
        answers.extend(answer(&after[..length]));
        rest = &after[length..];
    }
    if answers.is_empty() {
        answers.extend(answer(payload));
    }
    answers
}

fn answer(message: &[u8]) -> Option<Answer> {
    let records = u16::from_be_bytes(message.get(ANSWER_COUNT)?.try_into().ok()?).min(MAX_RECORDS);
    if records == 0 || message[QUESTION_COUNT] != [0, 1] {
        return None;
    }
    // The parser takes a whole message or nothing, so it is told of only the records that matter.
    let mut message = message[..message.len().min(MAX_BYTES)].to_vec();
    message.get_mut(OTHER_COUNTS)?.fill(0);
    let mut read_first = |records: u16| {
        message[ANSWER_COUNT].copy_from_slice(&records.to_be_bytes());
        Packet::parse(&message).map(|packet| addresses_asked_for(&packet))
    };
    if let Ok(answer) = read_first(records) {
        return answer;
    }
    let counts: Vec<u16> = (1..records).collect();
    let whole = counts.partition_point(|&count| read_first(count).is_ok());
    read_first(whole as u16).ok()?
}

/// Follows the aliases from the question. Records of other names say nothing about it.
fn addresses_asked_for(packet: &Packet<'_>) -> Option<Answer> {
    let is_answer = packet.has_flags(PacketFlag::RESPONSE) && packet.opcode() == OPCODE::StandardQuery;
    if !is_answer || packet.rcode() != RCODE::NoError {
        return None;
    }
    let asked = &packet.questions.first()?.qname;
    let records = || packet.answers.iter().filter(|record| record.class == CLASS::IN);
    let mut canonical = asked;
    for _ in 0..MAX_ALIASES {
        let alias = records().find_map(|record| match &record.rdata {
            RData::CNAME(target) if is_same(&record.name, canonical) => Some(&target.0),
            _ => None,
        });
        let Some(alias) = alias else { break };
        canonical = alias;
    }
    let addresses = records().filter(|record| is_same(&record.name, canonical)).filter_map(|record| {
        match &record.rdata {
            RData::A(a) => Some(IpAddr::from(Ipv4Addr::from(a.address))),
            RData::AAAA(aaaa) => Some(IpAddr::from(Ipv6Addr::from(aaaa.address)).to_canonical()),
            _ => None,
        }
    });
    // Blocking resolvers answer with these, and they are not the host that was asked for.
    let addresses: Vec<_> =
        addresses.filter(|address| !address.is_unspecified() && !address.is_loopback()).collect();
    let name = text(asked);
    (!name.is_empty() && !addresses.is_empty()).then_some(Answer { name, addresses })
}

fn is_same(one: &Name<'_>, other: &Name<'_>) -> bool {
    one.get_labels().len() == other.get_labels().len()
        && one.as_bytes().zip(other.as_bytes()).all(|(one, other)| one.eq_ignore_ascii_case(other))
}

/// Resolvers vary the case of a question, so it is lowered.
fn text(name: &Name<'_>) -> String {
    name.as_bytes().map(String::from_utf8_lossy).collect::<Vec<_>>().join(".").to_ascii_lowercase()
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    const QUESTION: &[u8] = &[0xc0, 12];

    fn encoded(name: &str) -> Vec<u8> {
        let labels = name.split('.').flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat());
        labels.chain([0]).collect()
    }

    fn record(owner: &[u8], kind: u8, data: &[u8]) -> Vec<u8> {
        [owner, &[0, kind, 0, 1, 0, 0, 0, 60, 0, data.len() as u8], data].concat()
    }

    fn message(name: &str, records: &[Vec<u8>]) -> Vec<u8> {
        let header = [0, 1, 0x81, 0x80, 0, 1, 0, records.len() as u8, 0, 0, 0, 0];
        [&header[..], &encoded(name), &[0, 1, 0, 1], &records.concat()].concat()
    }

    /// A UDP datagram which says that `name` has `address`.
    pub fn datagram(name: &str, address: Ipv4Addr) -> Vec<u8> {
        [&[0; UDP_HEADER][..], &message(name, &[record(QUESTION, 1, &address.octets())])].concat()
    }

    fn through_aliases() -> Vec<u8> {
        let records = [
            record(&encoded("B.cdn.test"), 5, &encoded("c.cdn.test")),
            record(QUESTION, 5, &encoded("b.cdn.test")),
            record(&encoded("c.cdn.test"), 1, &[192, 0, 2, 1]),
            record(&encoded("bank.test"), 1, &[192, 0, 2, 66]),
            record(&encoded("c.cdn.test"), 1, &[0, 0, 0, 0]),
            record(&encoded("c.cdn.test"), 28, &Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1).octets()),
        ];
        message("Video.Example.org", &records)
    }

    #[test]
    fn the_name_is_the_one_asked_for() {
        let addresses = ["192.0.2.1", "2001:db8::1"].map(|address| address.parse().unwrap()).to_vec();
        assert_eq!(answer(&through_aliases()), Some(Answer { name: "video.example.org".into(), addresses }));
    }

    #[test]
    fn a_cut_answer_gives_its_whole_records() {
        let whole = through_aliases();
        let mut counts: Vec<_> = (0..=whole.len())
            .map(|length| answer(&whole[..length]).map_or(0, |answer| answer.addresses.len()))
            .collect();
        counts.dedup();
        assert_eq!(counts, [0, 1, 2]);
    }

    #[test]
    fn questions_and_errors_teach_nothing() {
        for flags in [[0x01, 0x00], [0x81, 0x83], [0xa9, 0x80]] {
            let mut message = through_aliases();
            message[2..4].copy_from_slice(&flags);
            assert_eq!(answer(&message), None);
        }
    }

    #[test]
    fn a_segment_may_hold_several_messages_or_lack_the_length() {
        let mut header = [0; 32];
        header[TCP_DATA_OFFSET] = 8 << 4;
        let message = through_aliases();
        let framed = [&(message.len() as u16).to_be_bytes()[..], &message].concat();
        assert_eq!(answers(6, &[&header[..], &framed, &framed].concat()).len(), 2);
        assert_eq!(answers(6, &[&header[..], &message].concat()).len(), 1);
    }

    #[test]
    fn loops_of_pointers_and_aliases_end() {
        let own_offset = message("a.test", &[]).len() as u8;
        for owner in [vec![0xc0, own_offset], vec![1, b'x', 0xc0, own_offset]] {
            assert_eq!(answer(&message("a.test", &[record(&owner, 1, &[192, 0, 2, 1])])), None);
        }
        let circle = [record(QUESTION, 5, &encoded("b.test")), record(&encoded("b.test"), 5, QUESTION)];
        assert_eq!(answer(&message("a.test", &circle)), None);
    }

    #[test]
    fn damaged_answers_of_every_record_type_are_survived() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..20_000 {
            let data: Vec<u8> = (0..random.usize(..24)).map(|_| random.u8(..) >> random.u8(..8)).collect();
            let mut message = if round % 2 == 0 {
                through_aliases()
            } else {
                message("a", &[record(QUESTION, random.u8(..), &data)])
            };
            let at = random.usize(..message.len());
            message[at] = random.u8(..);
            crate::label::fuzz_dns(&[&[0; UDP_HEADER][..], &message].concat());
        }
    }
}
