//! The arguments that order rows and share them among ranks.

use clap::{Args, ValueEnum};
use mindrecord::sampling::{Deal, Order, Sampler, Sharding, Shuffle, Uneven};
use mindrecord::{Dataset, Error, ErrorKind, Result};

use crate::source::with;

#[derive(Args)]
#[command(next_help_heading = "Sampling and sharding")]
pub struct SamplingArguments {
    /// Shuffle the rows, as a loader with the same seed and epoch does
    #[arg(long, value_name = "MODE", num_args = 0..=1, require_equals = true, default_missing_value = "global")]
    shuffle: Option<Mode>,
    /// Draw this many rows at random, with replacement
    #[arg(long, value_name = "N", conflicts_with = "per_class")]
    draw: Option<u64>,
    /// With --draw: the field that holds each row's weight
    #[arg(long, value_name = "FIELD", requires = "draw")]
    weights: Option<String>,
    /// Take K random rows of each value of a field, such as label=4
    #[arg(long, value_name = "FIELD=K", value_parser = per_class)]
    per_class: Option<(String, u64)>,
    /// The seed of all that is random
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The epoch, which gives another order for the same seed
    #[arg(long, value_name = "N", default_value_t = 0)]
    epoch: u64,
    /// Share the rows among this many ranks
    #[arg(long, value_name = "S", requires = "shard_id")]
    num_shards: Option<u64>,
    /// Give the rows of this rank, from 0
    #[arg(long, value_name = "I", requires = "num_shards")]
    shard_id: Option<u64>,
    /// How rows are dealt to ranks [default: strided, or blocks after --shuffle=blocks]
    #[arg(long, requires = "num_shards")]
    deal: Option<Dealing>,
    /// What to do when the rows do not divide evenly [default: repeat]
    #[arg(long, requires = "num_shards")]
    uneven: Option<End>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mode {
    Global,
    Files,
    WithinFiles,
    Blocks,
}

#[derive(Clone, Copy, ValueEnum)]
enum Dealing {
    Strided,
    Blocks,
}

#[derive(Clone, Copy, ValueEnum)]
enum End {
    Repeat,
    Drop,
    Keep,
}

impl SamplingArguments {
    /// `None` if the rows stay as they are.
    pub fn order(&self, data: &impl Dataset) -> Result<Option<Order>> {
        let chosen = match (&self.per_class, self.draw, &self.weights) {
            (Some((field, rows)), ..) => Some(Sampler::per_class(field, *rows)),
            (_, count @ Some(_), Some(field)) => Some(Sampler::weighted(&weights(data, field)?, count, true)?),
            (_, count, _) => count.map(|count| Sampler::with_replacement(Some(count))),
        };
        let shuffle = self.shuffle.map(|mode| match mode {
            Mode::Global => Shuffle::Global,
            Mode::Files => Shuffle::Files,
            Mode::WithinFiles => Shuffle::WithinFiles,
            Mode::Blocks => Shuffle::BLOCKS,
        });
        if chosen.is_none() && shuffle.is_none() && self.num_shards.is_none() {
            return Ok(None);
        }
        let sampler = with(chosen.unwrap_or_default(), &shuffle.map(Sampler::shuffled), Sampler::then);
        let deal = self.deal.map(|deal| match deal {
            Dealing::Strided => Deal::Strided,
            Dealing::Blocks => Deal::Blocks,
        });
        let uneven = match self.uneven {
            None | Some(End::Repeat) => Uneven::Repeat,
            Some(End::Drop) => Uneven::Drop,
            Some(End::Keep) => Uneven::Keep,
        };
        let sharding = Sharding::new(self.num_shards.unwrap_or(1), self.shard_id.unwrap_or(0))?.uneven(uneven);
        sampler.share(data, self.seed, self.epoch, &with(sharding, &deal, Sharding::deal)).map(Some)
    }
}

fn weights(data: &impl Dataset, field: &str) -> Result<Vec<f64>> {
    let not_a_number = |row| Error::new(ErrorKind::Mismatch, "the weight is not a number").at_row(row).in_field(field);
    let weight = |row: mindrecord::Row<'_>| {
        row[field].as_f64().or(row[field].as_i64().map(|whole| whole as f64)).ok_or_else(|| not_a_number(row.number()))
    };
    data.select([field])?.rows().map(|row| weight(row?)).collect()
}

fn per_class(text: &str) -> Result<(String, u64), &'static str> {
    text.rsplit_once('=')
        .and_then(|(field, rows)| Some((field.to_owned(), rows.parse().ok()?)))
        .ok_or("expected FIELD=NUMBER")
}
