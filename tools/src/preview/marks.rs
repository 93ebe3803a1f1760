//! Boxes, outlines, masks and keypoints as SVG, from the columns that VOC, COCO and manifests have.

use std::collections::BTreeSet;

use mindrecord::{Row, Value};

use super::{Escaped, each};

/// Runs of a mask that are drawn. A damaged one could have billions.
const MOST_STROKES: usize = 50_000;

/// Hues a golden angle apart in three shades, all dark enough for white letters.
pub fn color(class: i64) -> [u8; 3] {
    let (hue, brightness) =
        ((class as f64 * 0.381_966).rem_euclid(1.0) * 6.0, [205.0, 150.0, 178.0][class.rem_euclid(3) as usize]);
    [5.0, 3.0, 1.0].map(|offset: f64| {
        let sector = (offset + hue) % 6.0;
        (brightness * (1.0 - 0.88 * sector.min(4.0 - sector).clamp(0.0, 1.0))) as u8
    })
}

fn css(class: i64) -> String {
    let [red, green, blue] = color(class);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

#[derive(Default)]
pub struct Marks {
    pub svg: String,
    /// The classes that are drawn, with their names.
    pub legend: BTreeSet<(i64, String)>,
    /// The columns that need no further showing.
    pub fields: Vec<&'static str>,
}

impl Marks {
    /// The marks of a row whose picture has this height and width.
    pub fn of(row: &Row<'_>, size: [usize; 2]) -> Marks {
        let mut marks = Marks::default();
        let (boxes, outlines, people) =
            (marks.lines(row, "bbox"), marks.lines(row, "segmentation"), marks.lines(row, "keypoints"));
        if marks.fields.is_empty() {
            return marks;
        }
        let classes = marks.classes(row);
        let color_of = |annotation: usize| css(classes.get(annotation).map_or(annotation as i64, |(class, _)| *class));
        // Letters and dots have one size on the page, whatever the size of the picture.
        let unit = size[0].max(size[1]) as f64 / 100.0;

        let [owners, lengths] =
            ["segmentation_annotation", "segmentation_length"].map(|name| marks.lines(row, name).concat());
        let mask_sizes = marks.lines(row, "rle_size");
        for (line, numbers) in outlines.iter().enumerate() {
            let numbers =
                &numbers[..lengths.get(line).map_or(numbers.len(), |&length| numbers.len().min(length as usize))];
            let color = color_of(owners.get(line).map_or(line, |&owner| owner as usize));
            marks.svg += &match mask_sizes.get(line).map(Vec::as_slice) {
                Some(&[height, _]) if height >= 1.0 => {
                    format!("<path class=runs stroke=\"{color}\" d=\"{}\"/>", runs(numbers, height as u64))
                }
                _ => format!(
                    "<polygon fill=\"{color}\" stroke=\"{color}\" points=\"{}\"/>",
                    each(numbers, |number| format!("{number:.1} "))
                ),
            };
        }
        let (mut labels, mut taken) = (String::new(), Vec::<[f64; 3]>::new());
        for (annotation, numbers) in boxes.iter().enumerate() {
            let ([x, y, width, height], color) =
                (numbers.first_chunk().copied().unwrap_or_default(), color_of(annotation));
            marks.svg += &format!(
                "<rect stroke=\"{color}\" x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\"/>"
            );
            let Some((_, name)) = classes.get(annotation) else { continue };
            let (font, text_width) = (4.2 * unit, 2.8 * unit * name.chars().count() as f64);
            // A name that would hide its box goes below it, and one that would hide another name below that.
            let is_small = height < 3.0 * font && y + height + 1.5 * font < size[0] as f64;
            let x = (x + unit).min(size[1] as f64 - text_width).max(0.5 * unit);
            let is_free = |y: &f64| {
                taken.iter().all(|&[left, right, at]| x > right || x + text_width < left || (y - at).abs() >= font)
            };
            let first = y.max(0.0) + 1.1 * font + if is_small { height } else { 0.0 };
            let Some(y) = (0..3).map(|line| first + f64::from(line) * 1.1 * font).find(is_free) else { continue };
            taken.push([x, x + text_width, y]);
            let style = format!("stroke=\"{color}\" font-size=\"{font:.2}\" stroke-width=\"{:.2}\"", font / 3.0);
            labels += &format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {style}>{}</text>", Escaped(name));
        }
        for (annotation, points) in people.iter().enumerate() {
            let dot = |&[x, y, _]: &[f64; 3]| {
                format!(
                    "<circle fill=\"{}\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{:.2}\"/>",
                    color_of(annotation),
                    1.2 * unit
                )
            };
            // The third number is 0 for a point that is not labelled.
            marks.svg += &each(points.as_chunks::<3>().0.iter().filter(|[.., seen]| *seen > 0.0), dot);
        }
        marks.svg += &labels;
        marks.legend = classes.into_iter().collect();
        marks
    }

    /// The lines of a column of numbers, if the row has it.
    fn lines(&mut self, row: &Row<'_>, name: &'static str) -> Vec<Vec<f64>> {
        let Some(array) = value(row, name).and_then(Value::as_array).filter(|array| array.dtype().size().is_some())
        else {
            return Vec::new();
        };
        self.fields.push(name);
        let number = |value: Value<'_>| {
            value.as_f64().or(value.as_i64().map(|whole| whole as f64)).filter(|number| number.is_finite())
        };
        let numbers: Vec<f64> = array.iter().map(|value| number(value).unwrap_or(0.0)).collect();
        numbers.chunks(array.shape().last().map_or(1, |&width| width.max(1))).map(<[f64]>::to_vec).collect()
    }

    /// The number and the name of each annotation's class.
    fn classes(&mut self, row: &Row<'_>) -> Vec<(i64, String)> {
        let found = ["category_id", "label"].into_iter().find_map(|name| Some((name, value(row, name)?.as_array()?)));
        let Some((name, array)) = found else { return Vec::new() };
        self.fields.push(name);
        let names = row.schema().field(name).ok().map(|field| field.classes());
        let class = |value: Value<'_>| match value.as_i64() {
            Some(number) => {
                (number, names.and_then(|names| names.get(&number)).cloned().unwrap_or_else(|| number.to_string()))
            }
            None => (value.to_string().bytes().map(i64::from).sum(), value.as_str().unwrap_or_default().to_owned()),
        };
        array.iter().map(class).collect()
    }

    pub fn legend_html(&self) -> String {
        format!(
            "<p>{}</p>",
            each(&self.legend, |(class, name)| format!(
                "<mark style=\"background:{}\">{}</mark> ",
                css(*class),
                Escaped(name)
            ))
        )
    }
}

fn value<'a, 'v>(row: &'a Row<'v>, name: &str) -> Option<&'a Value<'v>> {
    row.schema().fields().iter().position(|field| field.name() == name).map(|column| &row.values()[column])
}

/// COCO's run lengths go down each column in turn, and every second one is inside the mask.
fn runs(lengths: &[f64], height: u64) -> String {
    let (mut strokes, mut at) = (Vec::new(), 0u64);
    for (position, &length) in lengths.iter().enumerate() {
        let end = at.saturating_add(length as u64);
        while position % 2 == 1 && at < end && strokes.len() < MOST_STROKES {
            let down = (end - at).min(height - at % height);
            strokes.push(format!("M{}.5 {}v{down}", at / height, at % height));
            at += down;
        }
        at = end;
    }
    strokes.concat()
}
