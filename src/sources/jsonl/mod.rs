//! JSON Lines: one object a line, with the schema inferred from all of them.

mod infer;

use std::path::PathBuf;

use self::infer::{HOLDS_JSON, Observed};
use super::detect::Probe;
use super::registry::Registration;
use super::shared::json::{self, Object};
use super::shared::lines::{LineDataset, LineParser, Lines};
use super::shared::{files, schema_file};
use super::{Format, Source, SourceOptions};
use crate::{Dataset, Error, Field, Result, Schema, Value};

pub(super) const FORMAT: Registration =
    Registration { format: Format::JsonLines, name: "jsonl", options: &["encoding", "schema"], detect, open };

fn detect(probe: &Probe) -> Result<bool> {
    let Some(text) = &probe.text else { return Ok(false) };
    let starts_object =
        text.trim_start().strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with(['"', '}']));
    Ok(starts_object || matches!(probe.extension().as_str(), "jsonl" | "ndjson" | "json"))
}

fn open(items: &[PathBuf], options: &SourceOptions) -> Result<Source> {
    let paths =
        files::expand(items, "JSON Lines file", |file| detect(&Probe::new(file, options.encoding.as_deref())?))?;
    let declared = schema_file::declared(options)?;
    let lines = Lines::open(&paths, options, "jsonl", Observed::observe)?;
    for (text, scanned) in lines.files.iter().filter(|(_, scanned)| scanned.facts.bad_lines > 0) {
        let Observed { bad_lines, first_bad_line, .. } = scanned.facts;
        if 2 * bad_lines > scanned.len() {
            let error = Error::damaged("most lines are not JSON objects, so this is not JSON Lines");
            return Err(text.place(
                error.with_remedy("put one object on each line, as `jq -c '.[]'` does with a list"),
                first_bad_line,
            ));
        }
        options
            .warnings()
            .warn(text.place(Error::damaged(format!("malformed rows: {bad_lines}, the first here")), first_bad_line));
    }
    let schema = match &declared {
        Some(declared) => declared.schema.clone(),
        None => {
            let all = lines.files.iter().fold(Observed::default(), |all, (_, scanned)| all.merge(&scanned.facts));
            let fields = Some(all.fields()).filter(|fields| !fields.is_empty());
            let no_keys = || Error::damaged("there are no keys to make columns of").with_remedy("pass --schema");
            fields.ok_or_else(no_keys).and_then(Schema::new).map_err(|error| error.in_file(&paths[0]))?
        }
    };
    let row_limit = declared.and_then(|declared| declared.row_limit).unwrap_or(u64::MAX);
    Ok(Source::new(Format::JsonLines, paths, LineDataset { lines, parser: Parser { schema } }.slice(..row_limit)))
}

struct Parser {
    schema: Schema,
}

impl LineParser for Parser {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn parse<'a>(&self, line: &'a str, columns: &[usize], put: &mut dyn FnMut(Value<'a>)) -> Result<()> {
        let object = match (Object::parse(line), || json::quote_non_finite(line)) {
            (Ok(object), _) => object,
            (Err(error), quoted) => {
                return self.parse(&quoted().ok_or(error)?, columns, &mut |value| put(value.into_owned()));
            }
        };
        for &column in columns {
            let field = &self.schema.fields()[column];
            put(match object.get(field.name(), column) {
                Some(json) if holds_json(field) => json.into(),
                json => json::to_value(json, field)?,
            });
        }
        Ok(())
    }
}

fn holds_json(field: &Field) -> bool {
    field.metadata().get(HOLDS_JSON.0).is_some_and(|content| content == HOLDS_JSON.1)
}
