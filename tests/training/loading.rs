use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;

use mindrecord::loader::Loader;
use mindrecord::ndarray::array;
use mindrecord::sampling::{Sampler, Sharding, Shuffle, Uneven};
use mindrecord::{Array, Batch, DType, Dataset, ErrorKind, Field, Reader, Result, Schema, Value};

use crate::common::{Folder, column, fails, replace_bytes, simple_rows, simple_schema, tiny, write};
use crate::{numbered, real_rows, rows};

/// `numbered`, with `look` called on each row's number as it is read.
fn watched(len: u64, look: impl Fn(u64) + Send + Sync + 'static) -> impl Dataset + 'static {
    let data = numbered(&[len]);
    let schema = data.schema().clone();
    data.map(&schema, move |row| {
        look(row.number());
        Ok(row.into_values())
    })
}

#[test]
fn the_order_never_depends_on_threads_or_timing() {
    let sampler = Sampler::shuffled(Shuffle::Global);
    for (threads, prefetch) in [(0, 0), (1, 1), (2, 3), (7, 20)] {
        let data = watched(203, |row| std::thread::sleep(Duration::from_micros(row % 7 * 100)));
        let steps: Vec<Vec<u64>> = Loader::new(data, 10)
            .sampler(sampler.clone())
            .seed(5)
            .threads(threads)
            .prefetch(prefetch)
            .map(|step| real_rows(&step.unwrap()))
            .collect();
        assert_eq!(steps, rows(&sampler, &[203], 5, 0).chunks(10).collect::<Vec<_>>());
    }
    assert_eq!(Loader::new(numbered(&[203]), 10).drop_last(true).count(), 20);
    fails(Loader::new(numbered(&[3]), 0).remaining(), ErrorKind::InvalidArgument, &["at least one row"]);
}

#[test]
fn a_users_function_runs_on_several_threads_at_once() {
    // Neither row can finish unless the other has started.
    let both = Barrier::new(2);
    assert_eq!(Loader::new(watched(2, move |_| _ = both.wait()), 1).threads(2).count(), 2);
}

#[test]
fn prefetch_is_bounded_is_not_counted_in_the_state_and_ends_with_the_loader() {
    let read = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&read);
    let mut loader =
        Loader::new(watched(100_000, move |_| _ = counter.fetch_add(1, SeqCst)), 10).threads(2).prefetch(3);
    loader.next();
    while read.load(SeqCst) < 40 {
        std::thread::yield_now();
    }
    assert!(loader.state().unwrap().to_string().contains("\"taken\":10}"));
    drop(loader);
    assert_eq!((read.load(SeqCst), Arc::strong_count(&read)), (40, 1));
}

#[test]
fn dropping_the_loader_stops_a_slow_batch_midway() {
    let read = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&read);
    let slow = move |_| {
        counter.fetch_add(1, SeqCst);
        std::thread::sleep(Duration::from_millis(20));
    };
    let mut loader = Loader::new(watched(100_000, slow), 50_000).threads(2);
    assert!(!loader.wait(Duration::from_millis(30)));
    drop(loader);
    assert!(read.load(SeqCst) < 1000 && Arc::strong_count(&read) == 1);
}

#[test]
fn an_error_comes_in_order_with_its_row_and_skipping_is_counted() {
    let folder = Folder::new();
    write(&tiny(), &folder.join("set"), &simple_schema(), &simple_rows(0..40));
    ["row 25", "row 26", "row 39"].iter().for_each(|name| replace_bytes(&folder.join("set"), name.as_bytes(), b"X"));
    let reader = Reader::open(folder.join("set")).unwrap();
    let mut strict = Loader::new(reader.clone(), 10).threads(4);
    assert!(strict.by_ref().take(2).all(|step| step.is_ok()));
    fails(strict.next().unwrap(), ErrorKind::Damaged, &["set", "row 25"]);
    assert_eq!(strict.remaining().unwrap(), 2, "the batch was not handed over");
    assert!(strict.next().is_none(), "a loop that ignores errors ends");
    assert_eq!((strict.epoch(), strict.remaining().unwrap()), (0, 2));

    let mut lenient = Loader::new(reader, 13).skip_bad_rows(true);
    let steps: Vec<_> = lenient.by_ref().map(Result::unwrap).collect();
    assert_eq!(
        steps.iter().map(|step| (step.batch.len(), step.mask.len(), step.skipped.len())).collect::<Vec<_>>(),
        [(13, 13, 0), (12, 12, 1), (12, 12, 1), (0, 0, 1)]
    );
    assert_eq!((lenient.skipped_rows(), steps[2].skipped[0].row(), steps[2].rows[0]), (3, Some(26), 27));
}

#[test]
#[should_panic(expected = "in the user's function")]
fn a_panic_reaches_the_caller() {
    Loader::new(watched(5, |_| panic!("in the user's function")), 2).next();
}

#[test]
fn the_uneven_end_is_padded_with_the_given_row_and_masked() {
    let new = |row: Vec<Value<'static>>| {
        Loader::new(numbered(&[10]), 3).sharding(Sharding::new(4, 2).unwrap().uneven(Uneven::Pad(row)))
    };
    let step = new(vec![77u64.into(), 0.into()]).next().unwrap().unwrap();
    assert_eq!((column(&step.batch, "n"), step.mask), ("[2,6,77]".into(), vec![true, true, false]));
    fails(new(vec!["x".into(), 0.into()]).next().unwrap(), ErrorKind::Mismatch, &["\"n\""]);
}

#[test]
fn ragged_arrays_are_padded_on_request() {
    let schema = Schema::new([
        Field::new("grid", DType::Int16).with_shape([-1, -1]),
        Field::new("words", DType::String).with_shape([-1]),
    ])
    .unwrap();
    let grids = [array![[1i16], [2]], array![[3, 4, 5]], mindrecord::ndarray::Array2::zeros((0, 2))];
    let data = Batch::from_rows(&schema, grids.map(|grid| [grid.into(), Array::from_strings(["a"]).into()])).unwrap();
    let step = Loader::new(data.clone(), 3).pad_ragged(-1).next().unwrap().unwrap();
    let expected = array![[[1, -1, -1], [2, -1, -1]], [[3, 4, 5], [-1, -1, -1]], [[-1, -1, -1], [-1, -1, -1]]];
    assert_eq!(step.batch.column("grid").unwrap().as_ndarray::<i16>().unwrap(), expected.into_dyn());
    assert_eq!(step.shapes[0], [2, 1, 1, 3, 0, 2]);
    fails(Loader::new(data, 3).pad_ragged(0.5).next().unwrap(), ErrorKind::InvalidArgument, &["\"grid\"", "0.5"]);
}

#[test]
fn each_batch_is_announced_through_every_view_before_it_is_read() {
    struct Spy<D>(D, Arc<Mutex<Vec<u64>>>);
    impl<D: Dataset> Dataset for Spy<D> {
        fn schema(&self) -> &Schema {
            self.0.schema()
        }
        fn len(&self) -> u64 {
            self.0.len()
        }
        fn read_row<'a>(&'a self, row: u64, columns: &[usize], out: &mut Vec<Value<'a>>) -> Result<()> {
            assert!(self.1.lock().unwrap().contains(&row));
            self.0.read_row(row, columns, out)
        }
        fn advise(&self, rows: &[u64], _: &[usize]) {
            self.1.lock().unwrap().extend(rows);
        }
    }
    let announced = Arc::default();
    let data =
        mindrecord::Concat::new([Spy(numbered(&[20]), Arc::clone(&announced)).slice(5..).select(["n"]).unwrap()])
            .unwrap();
    Loader::new(data, 4).threads(0).next().unwrap().unwrap();
    assert_eq!(*announced.lock().unwrap(), [5, 6, 7, 8]);
}
