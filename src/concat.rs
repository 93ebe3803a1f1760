//! Datasets read one after another.

use smallvec::SmallVec;

use crate::parts::Parts;
use crate::{Batch, Dataset, Error, Query, Result, Schema, Value};

/// The rows of several datasets, one after another. For datasets of different types, use
/// `Box<dyn Dataset>` or `Arc<dyn Dataset>` as `D`.
#[derive(Debug, Clone)]
pub struct Concat<D> {
    /// Each dataset, with its column for each of ours.
    members: Vec<(D, Vec<usize>)>,
    parts: Parts,
}

impl<D: Dataset> Concat<D> {
    /// Joins at least one dataset. All need the fields of the first, in any order.
    pub fn new(datasets: impl IntoIterator<Item = D>) -> Result<Self> {
        let datasets: Vec<D> = datasets.into_iter().collect();
        let schema =
            datasets.first().ok_or_else(|| Error::invalid("there is no dataset to concatenate"))?.schema().clone();
        let parts = Parts::new(datasets.iter().map(D::len))?;
        let with_columns = |(number, data): (usize, D)| {
            let remedy =
                |error: Error| error.with_remedy(format_args!("dataset {number} needs the fields of dataset 0"));
            schema.match_fields(data.schema()).map_err(remedy).map(|columns| (data, columns))
        };
        Ok(Concat { members: datasets.into_iter().enumerate().map(with_columns).collect::<Result<_>>()?, parts })
    }

    fn member(&self, number: usize, columns: &[usize]) -> (&D, SmallVec<[usize; 16]>) {
        let (data, own_columns) = &self.members[number];
        (data, columns.iter().map(|&column| own_columns[column]).collect())
    }
}

impl<D: Dataset> Dataset for Concat<D> {
    fn schema(&self) -> &Schema {
        self.members[0].0.schema()
    }

    fn len(&self) -> u64 {
        self.parts.len()
    }

    fn read_row<'a>(&'a self, row: u64, columns: &[usize], out: &mut Vec<Value<'a>>) -> Result<()> {
        let (number, row) = self.parts.locate(row)?;
        let (data, columns) = self.member(number, columns);
        data.read_row(row, &columns, out)
    }

    fn read_batch(&self, rows: &[u64], columns: &[usize], out: &mut Batch) -> Result<()> {
        let member_of = |row: &u64| self.parts.locate(*row).ok().map(|(number, _)| number);
        for run in rows.chunk_by(|a, b| member_of(a) == member_of(b)) {
            let (number, first) = self.parts.locate(run[0])?;
            let (data, columns) = self.member(number, columns);
            data.read_batch(&run.iter().map(|row| row - (run[0] - first)).collect::<Vec<_>>(), &columns, out)?;
        }
        Ok(())
    }

    fn part_lengths(&self) -> Vec<u64> {
        self.members.iter().flat_map(|(data, _)| data.part_lengths()).collect()
    }

    fn advise(&self, rows: &[u64], columns: &[usize]) {
        let mut located: Vec<(usize, u64)> = rows.iter().filter_map(|&row| self.parts.locate(row).ok()).collect();
        located.sort_unstable();
        for run in located.chunk_by(|a, b| a.0 == b.0) {
            let (data, columns) = self.member(run[0].0, columns);
            data.advise(&run.iter().map(|(_, row)| *row).collect::<Vec<_>>(), &columns);
        }
    }

    fn fingerprint(&self) -> Result<u64> {
        self.members.iter().try_fold(0, |key, (data, _)| Ok(crate::digest::derive(key, data.fingerprint()?)))
    }

    fn find(&self, query: &Query) -> Result<Vec<u64>> {
        let (mut rows, mut first) = (Vec::new(), 0);
        for (data, _) in &self.members {
            rows.extend(data.find(query)?.into_iter().map(|row| first + row));
            first += data.len();
        }
        Ok(rows)
    }
}
