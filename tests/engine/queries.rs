//! Queries through the index and by scan, against each other and against plain Rust.

use fastrand::Rng;
use mindrecord::{Batch, DType, Dataset, ErrorKind, Field, Query, Reader, Schema, Value};

use crate::common::{Folder, column, fails, random, replace_bytes, simple_rows, simple_schema, tiny, write};

fn people() -> Batch {
    let fields = [
        Field::new("age", DType::Int32).nullable(),
        Field::new("full name", DType::String),
        Field::new("score", DType::Float32),
        Field::new("ok", DType::Bool),
        Field::new("pet", DType::UInt64).with_classes([(0, "cat"), (1, "dog")]),
    ];
    let mut batch = Batch::new(&Schema::new(fields).unwrap());
    let rows = [
        (Some(30), "O'Neil", 0.1, true, 0),
        (None, "x' OR '1'='1", f32::NAN, false, 1),
        (Some(0), "a\0b", -0.0, true, u64::MAX),
        (Some(30), "a", 7.0, false, 1),
    ];
    for (age, name, score, ok, pet) in rows {
        batch.push(&[age.into(), name.into(), score.into(), ok.into(), pet.into()]).unwrap();
    }
    batch
}

#[test]
fn queries_mean_the_same_in_memory_by_scan_and_through_the_index() {
    let (folder, people) = (Folder::new(), people());
    let all: Vec<&str> = people.schema().fields().iter().map(Field::name).collect();
    let stored = |name: &str, index: &[&str]| {
        write(
            &tiny().shards(2).index(index.iter().copied()),
            &folder.join(name),
            people.schema(),
            &crate::common::rows_of(&people),
        );
        Reader::open(folder.join(name)).unwrap()
    };
    let (indexed, unindexed) = (stored("indexed", &all), stored("unindexed", &[]));
    let cases: [(&str, &[u64]); 20] = [
        ("age = 30", &[0, 3]),
        ("age = 0", &[2]),
        ("age != 30", &[2]),
        ("age<29.5", &[2]),
        ("age >= 30.0 AND ok = false", &[3]),
        ("age is null", &[1]),
        ("age not in (0, 0.5)", &[0, 3]),
        ("age in ()", &[]),
        ("age < 99999999999999999999", &[0, 2, 3]),
        ("\"full name\" = 'O''Neil'", &[0]),
        ("`full name` = \"x' OR '1'='1\"", &[1]),
        ("'full name' > 'a' and 'full name' < 'b'", &[2]),
        ("score = 0.1", &[0]),
        ("score in [0, 7, nan]", &[2, 3]),
        ("score != 7", &[0, 1, 2]),
        ("ok = true or age = 30 and score > 1", &[0, 2, 3]),
        ("(ok = true or age = 30) and score > 1", &[3]),
        ("pet > 0", &[1, 2, 3]),
        ("pet = -1 or pet = 'cat'", &[0]),
        ("pet = 18446744073709551615", &[2]),
    ];
    for data in [&people as &dyn Dataset, &indexed, &unindexed] {
        for (text, rows) in cases {
            assert_eq!(data.find(&text.parse().unwrap()).unwrap(), rows, "{text}");
        }
        assert_eq!(data.value_counts("age").unwrap(), [(Value::Null, 1), (0.into(), 1), (30.into(), 2)]);
        assert_eq!(data.value_counts("pet").unwrap(), [(0.into(), 1), (1.into(), 2), (Value::from(u64::MAX), 1)]);
        assert_eq!(data.value_counts("ok").unwrap(), [(Value::from(false), 2), (true.into(), 2)]);
    }
}

#[test]
fn random_queries_agree_between_index_and_scan() {
    for seed in 0..25 {
        let (rng, folder) = (&mut Rng::with_seed(seed), Folder::new());
        let dtypes = [DType::Int8, DType::Int64, DType::UInt64, DType::String, DType::Bool];
        let schema =
            Schema::new(["a", "b", "c"].map(|name| Field::new(name, rng.choice(dtypes).unwrap()).nullable())).unwrap();
        write(&tiny().shards(2).index(["a", "b", "c"]), &folder.join("set"), &schema, &random::rows(rng, &schema, 150));
        let reader = Reader::open(folder.join("set")).unwrap();
        let in_memory = reader.take(&(0..150).collect::<Vec<_>>()).unwrap();
        let mut term = || {
            let field = rng.choice(schema.fields()).unwrap();
            let [a, b] = [(); 2].map(|()| random::value(rng, &Field::new("", field.dtype())));
            let compare = rng.choice([Query::eq, Query::ne, Query::lt, Query::le, Query::gt, Query::ge]).unwrap();
            if rng.bool() { compare(field.name(), a) } else { Query::is_in(field.name(), [a, b]) }
        };
        for _ in 0..20 {
            let query = term().and(term()).or(term());
            assert_eq!(reader.find(&query).unwrap(), in_memory.find(&query).unwrap(), "seed {seed}: {query:?}");
        }
        assert_eq!(reader.value_counts("b").unwrap(), in_memory.value_counts("b").unwrap(), "seed {seed}");
    }
}

#[test]
fn a_query_on_an_indexed_field_reads_no_row() {
    let folder = Folder::new();
    write(&tiny(), &folder.join("set"), &simple_schema(), &simple_rows(0..50));
    replace_bytes(&folder.join("set"), b"row 20", b"ROW 20");
    let reader = Reader::open(folder.join("set")).unwrap();
    assert_eq!(reader.find(&Query::gt("id", 47)).unwrap(), [48, 49]);
    assert_eq!(reader.value_counts("id").unwrap().len(), 50);
    fails(reader.find(&Query::eq("name", "row 1")), ErrorKind::Damaged, &["row 20"]);
}

#[test]
fn results_are_datasets_that_page_and_take_any_number_of_terms() {
    let folder = Folder::new();
    write(&tiny().shards(3), &folder.join("set"), &simple_schema(), &simple_rows(0..30));
    let reader = Reader::open(folder.join("set")).unwrap();
    let even = (&reader).filter(&Query::is_in("id", (0..50_000).map(|i| 2 * i))).unwrap();
    assert_eq!((even.len(), even.part_lengths(), even.source_row(4).unwrap()), (15, vec![5, 5, 5], 8));
    assert_eq!(column(&(&even).page(1, 4), "id"), "[8,10,12,14]");
    assert_eq!((column(&(&even).page(3, 4), "id"), (&even).page(9, 4).len()), ("[24,26,28]".into(), 0));
    assert_eq!(column(&even.filter(&Query::lt("id", 5)).unwrap(), "id"), "[0,2,4]");
    let long = (0..3000).fold(Query::eq("id", 29), |query, i| query.or(Query::eq("id", -i)));
    assert_eq!(reader.find(&long).unwrap(), [0, 29]);
}

#[test]
fn a_bad_query_says_what_is_wrong() {
    let deep = format!("{}age = 1", "(".repeat(100_000));
    let cases = [
        ("", "a field name"),
        ("age", "a comparison"),
        ("age = ", "its end"),
        ("age = 1 2", "`and`, `or`"),
        ("(age = 1", "`)`"),
        ("age in (1 2)", "`,`"),
        ("'full name' = bob", "text in quotes"),
        ("'full name' = 'bob", "closing quote"),
        ("'full name' = 3", "put the value in quotes"),
        ("age = '3'", "without quotes"),
        ("age = null", "is null"),
        ("agee = 3", "the fields are \"age\""),
        (&deep, "limit of 64"),
    ];
    for (text, word) in cases {
        fails(text.parse().and_then(|query| people().find(&query)), ErrorKind::InvalidArgument, &[word]);
    }
}
