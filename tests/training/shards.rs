use mindrecord::ErrorKind;
use mindrecord::sampling::{Deal, Sampler, Sharding, Shuffle, Uneven};

use crate::common::fails;
use crate::{numbered, sorted};

fn shares(sampler: &Sampler, len: u64, ranks: u64, with: impl Fn(Sharding) -> Sharding) -> Vec<Vec<u64>> {
    let share = |rank| sampler.share(&numbered(&[len]), 3, 4, &with(Sharding::new(ranks, rank).unwrap())).unwrap();
    (0..ranks).map(share).map(|order| order.iter().collect()).collect()
}

#[test]
fn ten_rows_over_three_ranks() {
    let cases: [(Deal, Uneven, [&[u64]; 3]); 6] = [
        (Deal::Strided, Uneven::Repeat, [&[0, 3, 6, 9], &[1, 4, 7, 0], &[2, 5, 8, 1]]),
        (Deal::Strided, Uneven::Drop, [&[0, 3, 6], &[1, 4, 7], &[2, 5, 8]]),
        (Deal::Strided, Uneven::Keep, [&[0, 3, 6, 9], &[1, 4, 7], &[2, 5, 8]]),
        (Deal::Blocks, Uneven::Repeat, [&[0, 1, 2, 3], &[4, 5, 6, 7], &[8, 9, 0, 1]]),
        (Deal::Blocks, Uneven::Drop, [&[0, 1, 2], &[3, 4, 5], &[6, 7, 8]]),
        (Deal::Blocks, Uneven::Keep, [&[0, 1, 2, 3], &[4, 5, 6], &[7, 8, 9]]),
    ];
    for (deal, uneven, expected) in cases {
        assert_eq!(
            shares(&Sampler::sequential(), 10, 3, |sharding| sharding.deal(deal).uneven(uneven.clone())),
            expected
        );
    }
    assert_eq!(shares(&Sampler::sequential(), 10, 3, |sharding| sharding.num_samples(2)), [[0, 3], [1, 4], [2, 5]]);
    fails(Sharding::new(3, 3), ErrorKind::InvalidArgument, &["no shard 3 of 3"]);
}

#[test]
fn shares_cover_the_rows_do_not_overlap_and_are_equally_long() {
    let sampler = Sampler::shuffled(Shuffle::Global);
    for (len, ranks, deal) in
        (0..25).flat_map(|len| (1..14).flat_map(move |ranks| [(len, ranks, Deal::Strided), (len, ranks, Deal::Blocks)]))
    {
        let with = |uneven: Uneven| shares(&sampler, len, ranks, |sharding| sharding.deal(deal).uneven(uneven.clone()));
        let (repeated, dropped, kept) = (with(Uneven::Repeat), with(Uneven::Drop), with(Uneven::Keep));
        let distinct = |shares: &[Vec<u64>]| sorted(shares.concat()).chunk_by(|a, b| a == b).count() as u64;
        assert!(repeated.iter().all(|share| share.len() as u64 == len.div_ceil(ranks)) && distinct(&repeated) == len);
        assert!(
            dropped.iter().all(|share| share.len() as u64 == len / ranks) && distinct(&dropped) == len - len % ranks
        );
        assert!(
            kept.iter().all(|share| share.len() as u64 - len / ranks <= 1)
                && sorted(kept.concat()).into_iter().eq(0..len)
        );
    }
}

#[test]
fn after_a_block_shuffle_each_rank_touches_little_more_than_its_share_of_blocks() {
    for share in shares(&Sampler::shuffled(Shuffle::Blocks { rows: 50, window: 64 }), 20_010, 4, |sharding| sharding) {
        let blocks = sorted(share).chunk_by(|a, b| a / 50 == b / 50).count();
        assert!((100..=103).contains(&blocks), "{blocks}");
    }
}

#[test]
fn a_block_shuffle_gives_each_row_once_however_the_shares_fall() {
    let sampler = Sampler::shuffled(Shuffle::Blocks { rows: 3, window: 2 });
    for (len, ranks) in (0..40).flat_map(|len| (1..9).map(move |ranks| (len, ranks))) {
        let all = |end: Uneven| sorted(shares(&sampler, len, ranks, |sharding| sharding.uneven(end.clone())).concat());
        assert_eq!(all(Uneven::Keep), (0..len).collect::<Vec<_>>());
        let (mut repeated, mut dropped) = (all(Uneven::Repeat), all(Uneven::Drop));
        [&mut repeated, &mut dropped].into_iter().for_each(Vec::dedup);
        assert_eq!([repeated.len() as u64, dropped.len() as u64], [len, len / ranks * ranks]);
    }
}
