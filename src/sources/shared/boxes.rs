//! The objects in a PASCAL VOC annotation file, and the columns they become.

use std::path::Path;

use roxmltree::{Document, Node, ParsingOptions};

use super::classes::Classes;
use super::text::TextFile;
use crate::error::excerpt;
use crate::sources::SourceOptions;
use crate::storage::DataFile;
use crate::{Array, DType, Error, Field, Limit, Result, Value};

#[derive(Default)]
pub(crate) struct Object {
    /// Empty for an object that is only counted, and left out.
    pub name: String,
    /// x, y, width, height.
    bbox: [f32; 4],
    difficult: u32,
    truncated: u32,
    was_inverted: bool,
}

pub(crate) fn read(file: DataFile, options: &SourceOptions) -> Result<Vec<Object>> {
    let declared = declared_encoding(&file.read_up_to(0, 200)?);
    let text = TextFile::new(file, options.encoding.as_deref().or(declared.as_deref()))?;
    let content = text.content()?;
    let xml = content.trim_start().trim_end_matches(['\0', '\x1a']);
    let lines_above = content[..content.len() - content.trim_start().len()].matches('\n').count() as u64;
    let parse = || {
        check_nesting(xml)?;
        // Entities could expand without bound, and no labelling tool declares any.
        let settings = ParsingOptions { allow_dtd: !xml.contains("<!ENTITY"), ..ParsingOptions::default() };
        let document = Document::parse_with_options(xml, settings)
            .map_err(|cause| Error::damaged(format!("the XML is not well formed: {cause}")))?;
        let root = document.root_element();
        if !root.has_tag_name("annotation") {
            return Err(Error::damaged(format!(
                "the root element is <{}>, not the <annotation> of PASCAL VOC",
                root.tag_name().name()
            )));
        }
        let place = |node: Node<'_, '_>, error: Error| {
            error.at_line(lines_above + u64::from(document.text_pos_at(node.range().start).row))
        };
        let objects = root.children().filter(|node| node.has_tag_name("object"));
        objects.map(|node| object(node).map_err(|error| place(node, error))).collect::<Result<Vec<_>>>()
    };
    parse().map_err(|error| error.in_file(text.path()).with_remedy("mend the file, or skip bad rows"))
}

/// The encoding in an XML declaration, unless it is one that needs no telling.
fn declared_encoding(start: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(start);
    let (_, after) = start.trim_start().strip_prefix("<?xml")?.split("?>").next()?.split_once("encoding")?;
    after.split(['"', '\'']).nth(1).map(str::to_lowercase).filter(|name| !name.starts_with("utf"))
}

/// The parser recurses, so the depth is bounded before it sees the text.
fn check_nesting(xml: &str) -> Result<()> {
    let mut depth = 0usize;
    for tag in xml.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
        let is_empty = tag
            .split_once('>')
            .is_some_and(|(inside, _)| inside.ends_with('/') && inside.matches(['"', '\'']).count() % 2 == 0);
        depth = if tag.starts_with('/') { depth.saturating_sub(1) } else { depth + usize::from(!is_empty) };
        Limit::Nesting.check(depth as u64, "the depth of the XML")?;
    }
    Ok(())
}

fn text_of<'a>(parent: Node<'a, '_>, tag: &str) -> &'a str {
    let inside = parent.children().find(|node| node.has_tag_name(tag)).into_iter().flat_map(|node| node.children());
    // A comment may come before the text.
    inside
        .filter(Node::is_text)
        .filter_map(|node| node.text())
        .map(str::trim)
        .find(|text| !text.is_empty())
        .unwrap_or("")
}

fn object(node: Node<'_, '_>) -> Result<Object> {
    if text_of(node, "name").is_empty() {
        return Ok(Object::default());
    }
    let shape =
        ["bndbox", "polygon", "line"].iter().find_map(|tag| node.children().find(|child| child.has_tag_name(*tag)));
    let shape = shape.ok_or_else(|| Error::damaged("an object has no <bndbox>"))?;
    let coordinate = |tag: &str| {
        let text = text_of(shape, tag);
        let number = text.replace(',', ".").parse().ok().filter(|number: &f32| number.is_finite());
        number.ok_or_else(|| Error::damaged(format!("<{tag}> is {}, which is not a number", excerpt(text))))
    };
    let (xs, ys): (Vec<f32>, Vec<f32>) = if shape.has_tag_name("bndbox") {
        (vec![coordinate("xmin")?, coordinate("xmax")?], vec![coordinate("ymin")?, coordinate("ymax")?])
    } else {
        // ModelArts outlines an object by the points x1, y1, x2, y2 and so on.
        let points = 1..=shape.children().filter(|child| child.tag_name().name().starts_with('x')).count().max(1);
        points.map(|i| Ok((coordinate(&format!("x{i}"))?, coordinate(&format!("y{i}"))?))).collect::<Result<_>>()?
    };
    let span = |values: &[f32]| {
        values.iter().fold((f32::MAX, f32::MIN), |(low, high), &value| (low.min(value), high.max(value)))
    };
    let ((left, right), (top, bottom)) = (span(&xs), span(&ys));
    // As in MindSpore, `1.0` is 1, and what is no number is 0.
    let flag = |tag| text_of(node, tag).parse::<f32>().map_or(0, |flag| flag as u32);
    Ok(Object {
        name: text_of(node, "name").to_owned(),
        bbox: [left, top, right - left, bottom - top],
        difficult: flag("difficult"),
        truncated: flag("truncated"),
        was_inverted: shape.has_tag_name("bndbox") && (xs[0] > xs[1] || ys[0] > ys[1]),
    })
}

pub(crate) fn names(objects: &[Object]) -> impl Iterator<Item = &str> {
    objects.iter().map(|object| object.name.as_str()).filter(|name| !name.is_empty())
}

/// Says how many objects are not given as they were written.
pub(crate) fn report<'a>(objects: impl Iterator<Item = &'a Object> + Clone, path: &Path, options: &SourceOptions) {
    let count = |is_meant: fn(&&Object) -> bool| objects.clone().filter(is_meant).count();
    options.count(path, count(|object| object.was_inverted), "boxes whose corners were in the wrong order, put right");
    options.count(path, count(|object| object.name.is_empty()), "objects with no name, left out");
}

pub(crate) fn fields(classes: &Classes) -> Vec<Field> {
    let each = |name| Field::new(name, DType::UInt32).with_shape([-1, 1]);
    vec![
        Field::new("bbox", DType::Float32).with_shape([-1, 4]),
        classes.label(each("label")),
        each("difficult"),
        each("truncate"),
    ]
}

/// The values of [`fields`], for the objects of known classes.
pub(crate) fn values(objects: &[Object], classes: &Classes) -> Result<Vec<Value<'static>>> {
    let kept: Vec<(&Object, u32)> =
        objects.iter().filter_map(|object| Some((object, classes.number(&object.name)? as u32))).collect();
    let each =
        |number: fn(&(&Object, u32)) -> u32| Array::from_elements(kept.iter().map(number)).reshape(&[kept.len(), 1]);
    let boxes = Array::from_elements(kept.iter().flat_map(|(object, _)| object.bbox)).reshape(&[kept.len(), 4]);
    [boxes, each(|kept| kept.1), each(|kept| kept.0.difficult), each(|kept| kept.0.truncated)]
        .into_iter()
        .map(|array| array.map(Value::from))
        .collect()
}
