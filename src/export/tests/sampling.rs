//! Which rate scales which record.

use super::*;

/// One packet of `domain`, which names a sampler in element 48.
fn sampled_by(domain: u32, sampler: u8) -> Vec<u8> {
    let template = v9_template(256, &keyed(&[(2, 1), (48, 1)]));
    Header { domain, ..Header::at(0) }.v9(&[template, set(256, &[flow(0, 0).key(), vec![1, sampler]])])
}

fn rate_of(domain: u32, sampler: u8, rate: u8) -> Vec<u8> {
    let template = v9_options_template(257, &[(1, 4), (48, 1), (50, 1)]);
    Header { domain, ..Header::at(0) }.v9(&[template, set(257, &[vec![0, 0, 0, 0, sampler, rate]])])
}

fn packets(run: &Run) -> Vec<u64> {
    run.counts().iter().map(|counts| counts.0).collect()
}

#[test]
fn rates_are_kept_for_each_domain_and_sampler() {
    let rates = [rate_of(1, 1, 10), rate_of(1, 2, 20), rate_of(2, 1, 30)];
    let flows = [sampled_by(1, 1), sampled_by(1, 2), sampled_by(2, 1), sampled_by(2, 2), sampled_by(2, 0)];
    let mut run = Run::of(&[&rates[..], &flows, &[rate_of(1, 1, 40), sampled_by(1, 1)]].concat());
    assert_eq!(packets(&run), [10, 20, 30, 1, 1, 40]);
    assert_eq!(
        run.totals(),
        ExportTotals { records: 6, sampled: 4, rate_unknown: 1, ..ExportTotals::default() }
    );
    run.assert_one_hint("has not told its sampling rate");
}

#[test]
fn a_domain_without_flows_states_rates_for_the_others() {
    assert_eq!(packets(&Run::of(&[rate_of(0, 1, 10), sampled_by(256, 1)])), [10]);
}

#[test]
fn a_record_that_names_no_sampler_has_the_only_rate() {
    let record = record_datagram(&[(2, 1, 1)]);
    let announced = Header::at(0).v9(&[v9_options_template(257, &[(1, 4), (34, 4)])]);
    let mut run =
        Run::of(&[announced, record.clone(), rate_of(0, 1, 10), record.clone(), rate_of(0, 2, 20), record]);
    assert_eq!(packets(&run), [1, 10, 1]);
    assert_eq!(run.totals().rate_unknown, 2);
}

#[test]
fn a_rate_may_be_stated_for_an_interface() {
    let sets = [v9_options_template(257, &[(2, 1), (34, 1)]), set(257, &[vec![7, 10], vec![8, 20]])];
    let entering = |interface| record_datagram(&[(2, 1, 1), (10, 4, interface)]);
    assert_eq!(packets(&Run::of(&[Header::at(0).v9(&sets), entering(8), entering(7)])), [20, 10]);
}

#[test]
fn every_way_to_state_a_rate_is_read() {
    for (elements, values, expected) in [
        ([34, 210, 210], [100, 0, 0], 1000),
        ([34, 50, 210], [0, 100, 0], 1000),
        ([305, 306, 210], [1, 99, 0], 1000),
        ([305, 306, 210], [2, 3, 0], 25),
        ([305, 309, 310], [1, 2, 200], 1000),
        ([309, 310, 210], [0, 200, 0], 10),
    ] {
        let fields = [&[(302, 4)][..], &elements.map(|element| (element, 4))].concat();
        let options = [ipfix_options_template(257, &fields), set(257, &[words(&[6]), words(&values)])];
        let run = Run::of(&[Header::at(0).ipfix(&options), record_datagram(&[(2, 1, 10), (302, 8, 6)])]);
        assert_eq!(packets(&run), [expected], "{elements:?}");
    }
}

#[test]
fn a_records_own_rate_wins_and_the_users_wins_over_all() {
    let header = [sampled_header(1, 64, &flow(0, 0).ethernet_header())];
    let datagrams = [
        rate_of(0, 1, 10),
        record_datagram(&[(2, 1, 1), (48, 1, 1), (34, 4, 20)]),
        Header::at(0).v5(0x4000 | 30, &[flow(1, 1).v5_record(0, 0)]),
        Header::at(0).sflow(&[flow_sample(0, 1, 40, &header), flow_sample(1, 1, 50, &header)]),
        sampled_by(0, 9),
    ];
    for (sampling, expected, sampled) in
        [(None, [20, 30, 40, 50, 1], 4), (Some(1), [1; 5], 0), (Some(7), [7; 5], 5)]
    {
        let mut run = Run::with(Options { sampling, ..Options::default() });
        datagrams.iter().for_each(|datagram| run.send(datagram));
        assert_eq!(packets(&run), expected);
        assert_eq!((run.totals().sampled, run.totals().rate_unknown), (sampled, sampling.is_none().into()));
    }
}

#[test]
fn scaled_counters_saturate() {
    let huge = [(1, 8, u64::MAX - 1), (2, 8, 1 << 63)];
    for rate in [&[(34, 4, 2)][..], &[(309, 4, 2), (310, 4, 5)]] {
        assert_eq!(Run::of_record(&[&huge[..], rate].concat()).counts(), [(u64::MAX, u64::MAX)]);
    }
}
