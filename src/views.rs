//! Datasets that show some columns or some rows of another, without copying.

use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use smallvec::SmallVec;

use crate::dataset::check_row;
use crate::{Batch, Dataset, Query, Result, Schema, Value};

/// Some columns of a dataset; see [`Dataset::select`].
#[derive(Debug, Clone)]
pub struct Selection<D> {
    data: D,
    schema: Schema,
    columns: Vec<usize>,
}

impl<D: Dataset> Selection<D> {
    pub(crate) fn new<S: AsRef<str>>(data: D, names: impl IntoIterator<Item = S>) -> Result<Self> {
        let columns = names.into_iter().map(|name| data.schema().position(name.as_ref()));
        let columns: Vec<usize> = columns.collect::<Result<_>>()?;
        Ok(Selection { schema: data.schema().project(&columns)?, data, columns })
    }

    fn inner_columns(&self, columns: &[usize]) -> SmallVec<[usize; 16]> {
        columns.iter().map(|&column| self.columns[column]).collect()
    }
}

impl<D: Dataset> Dataset for Selection<D> {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn len(&self) -> u64 {
        self.data.len()
    }

    fn read_row<'a>(&'a self, row: u64, columns: &[usize], out: &mut Vec<Value<'a>>) -> Result<()> {
        self.data.read_row(row, &self.inner_columns(columns), out)
    }

    fn read_batch(&self, rows: &[u64], columns: &[usize], out: &mut Batch) -> Result<()> {
        self.data.read_batch(rows, &self.inner_columns(columns), out)
    }

    fn part_lengths(&self) -> Vec<u64> {
        self.data.part_lengths()
    }

    fn find(&self, query: &Query) -> Result<Vec<u64>> {
        query.bind(&self.schema)?;
        self.data.find(query)
    }

    fn value_counts(&self, field: &str) -> Result<Vec<(Value<'static>, u64)>> {
        self.schema.position(field)?;
        self.data.value_counts(field)
    }
}

/// Some rows of a dataset; see [`Dataset::filter`], [`Dataset::subset`] and [`Dataset::slice`].
#[derive(Debug, Clone)]
pub struct Subset<D> {
    data: D,
    rows: Chosen,
}

#[derive(Debug, Clone)]
enum Chosen {
    Range(Range<u64>),
    Listed(Arc<Vec<u64>>),
}

impl<D: Dataset> Subset<D> {
    pub(crate) fn listed(data: D, rows: Vec<u64>) -> Result<Self> {
        let len = data.len();
        rows.iter().try_for_each(|&row| check_row(row, len))?;
        Ok(Subset { data, rows: Chosen::Listed(Arc::new(rows)) })
    }

    pub(crate) fn range(data: D, rows: impl RangeBounds<u64>) -> Self {
        let end = match rows.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(end) => *end,
            Bound::Unbounded => u64::MAX,
        };
        let start = match rows.start_bound() {
            Bound::Included(start) => *start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = end.min(data.len());
        Subset { data, rows: Chosen::Range(start.min(end)..end) }
    }

    /// The number that `row` of this view has in the dataset under it.
    pub fn source_row(&self, row: u64) -> Result<u64> {
        check_row(row, self.len())?;
        Ok(match &self.rows {
            Chosen::Range(range) => range.start + row,
            Chosen::Listed(rows) => rows[row as usize],
        })
    }
}

impl<D: Dataset> Dataset for Subset<D> {
    fn schema(&self) -> &Schema {
        self.data.schema()
    }

    fn len(&self) -> u64 {
        match &self.rows {
            Chosen::Range(range) => range.end - range.start,
            Chosen::Listed(rows) => rows.len() as u64,
        }
    }

    fn read_row<'a>(&'a self, row: u64, columns: &[usize], out: &mut Vec<Value<'a>>) -> Result<()> {
        self.data.read_row(self.source_row(row)?, columns, out)
    }

    fn read_batch(&self, rows: &[u64], columns: &[usize], out: &mut Batch) -> Result<()> {
        let inner: Vec<u64> = rows.iter().map_while(|&row| self.source_row(row).ok()).collect();
        self.data.read_batch(&inner, columns, out)?;
        rows.get(inner.len()).map_or(Ok(()), |&row| check_row(row, self.len()))
    }

    fn part_lengths(&self) -> Vec<u64> {
        let rows_before = |end: u64| match &self.rows {
            Chosen::Range(range) => end.clamp(range.start, range.end) - range.start,
            Chosen::Listed(rows) => rows.partition_point(|&row| row < end) as u64,
        };
        if matches!(&self.rows, Chosen::Listed(rows) if !rows.is_sorted()) {
            return vec![self.len()];
        }
        let mut start = 0;
        let kept = |length: u64| {
            start += length;
            rows_before(start) - rows_before(start - length)
        };
        self.data.part_lengths().into_iter().map(kept).collect()
    }
}
