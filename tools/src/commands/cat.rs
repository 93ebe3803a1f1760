use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::Arc;

use clap::Args;
use mindrecord::{Dataset, Result};

use crate::failure::Outcome;
use crate::source::SourceArguments;
use crate::table::{self, Table};
use crate::terminal;
use crate::view::{View, ViewArguments};

/// The rows that decide the widths of a table.
const ROWS_MEASURED: u64 = 200;

/// Print rows: a table on a terminal, otherwise one JSON object a line
#[derive(Args)]
#[command(after_help = "\
In JSON, bytes are base64, arrays are nested lists, a missing value is null, and floats that are
not finite are \"NaN\", \"Infinity\" and \"-Infinity\".

Examples:
  mindrecord cat train.mindrecord --rows 3,10..20
  mindrecord cat train.mindrecord --where 'label = 3' --columns name,label --limit 5
  mindrecord cat train.mindrecord --shuffle --seed 7 --epoch 2 --num-shards 4 --shard-id 1
  mindrecord cat prices.csv --json")]
pub struct Arguments {
    /// Print JSON on a terminal too
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    view: ViewArguments,
    #[command(flatten)]
    source: SourceArguments,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let view = arguments.view.apply(Arc::new(arguments.source.open()?))?;
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    if !arguments.json && io::stdout().is_terminal() {
        write_table(&view, &mut out)?;
    } else {
        for row in view.data.rows() {
            terminal::write_json(&mut out, &row?)?;
        }
    }
    Ok(out.flush()?)
}

fn write_table(view: &View, out: &mut impl Write) -> Outcome {
    let fields = view.data.schema().fields();
    let cells = |row: u64| -> Result<Vec<String>> {
        let values = view.data.get(row)?.into_values();
        let cells = values.iter().zip(fields).map(|(value, field)| table::cell(value, field));
        Ok([view.source_row(row)?.to_string()].into_iter().chain(cells).collect())
    };
    let heading = ["#".to_owned()].into_iter().chain(fields.iter().map(|field| terminal::printable(field.name())));
    // A bad row ends the measuring, and is reported when its turn comes.
    let measured = (0..view.data.len().min(ROWS_MEASURED)).map_while(|row| cells(row).ok());
    let first: Vec<Vec<String>> = [heading.collect()].into_iter().chain(measured).collect();
    let is_number: Vec<bool> = [true].into_iter().chain(fields.iter().map(table::is_number)).collect();
    let table = Table::fitting(&first, &is_number, console::Term::stdout().size().1.into());

    table.write_row(out, &first[0])?;
    table.write_rule(out)?;
    first[1..].iter().try_for_each(|row| table.write_row(out, row))?;
    for row in first.len() as u64 - 1..view.data.len() {
        table.write_row(out, &cells(row)?)?;
    }
    Ok(())
}
