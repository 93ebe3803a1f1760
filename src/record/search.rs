//! Queries on one shard: through its index where that is proved right, by scan otherwise.

use super::shard::Shard;
use super::walk::Walk;
use crate::error::InFile;
use crate::index::{Agreement, Entry, Index, IndexedField, Search};
use crate::query::{Bound, Members, Tally};
use crate::{Dataset, Error, Result};

impl Shard {
    /// The matching rows, numbered within the shard.
    pub fn search(&self, query: &Bound) -> Result<Vec<u64>> {
        let search = Search::new(query, &self.layout, &self.header.index_fields);
        // A scan answers whatever SQLite will not.
        match search.and_then(|search| self.proved_index()?.find(&search).ok()) {
            Some(rows) => Ok(rows),
            None => query.scan(self, 0..self.len()),
        }
    }

    pub fn tally<M: Members>(&self, tally: &mut Tally<M>) -> Result<()> {
        let field = IndexedField::new(&self.layout, &self.header.index_fields, tally.column);
        match field.and_then(|field| Some((field, self.proved_index()?))) {
            Some((field, index)) => index
                .values(&field, self.len(), |value, row| tally.add(value, self.first_row + row))
                .in_file(self.file.path()),
            None => tally.scan(self, self.first_row),
        }
    }

    /// A query cannot check the rows it does not return, so the whole index is proved first, once.
    fn proved_index(&self) -> Option<&Index> {
        let index = self.usable_index()?;
        let prove = || match index.is_intact() {
            Ok(true) => true,
            _ => match self.compare_index(index) {
                Ok(agreement) => agreement == Agreement::Exact,
                // The scan will report damage to the data.
                Err(why) if why.row().is_some() => false,
                Err(why) => {
                    self.give_up_on_index(&why);
                    false
                }
            },
        };
        self.index_answers_queries.get_or_init(prove).then_some(index).filter(|index| index.is_available())
    }

    /// Compares every entry with the data. An error names a row only if the data is at fault.
    pub fn compare_index(&self, index: &Index) -> Result<Agreement> {
        let entries = index.count()?;
        if entries != self.len() {
            return Err(Error::damaged(format!("it has {entries} rows and the data has {}", self.len())));
        }
        let mut worst = Agreement::Exact;
        for group in &self.groups {
            let (mut walk, mut row) = (Walk::new(&self.file, group), group.rows.start);
            let agreement = index.compare(group.rows.clone(), &self.layout, &self.header.index_fields, |compare| {
                let (location, raw) = self.step(&mut walk, row, false).map(|step| (step.location, step.raw))?;
                compare(Entry::new(row, group, location), raw)?;
                row += 1;
                Ok(())
            })?;
            worst = worst.max(agreement);
        }
        Ok(worst)
    }
}
