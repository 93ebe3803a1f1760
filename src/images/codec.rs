//! One picture at a time: decoding, scaling and encoding.

use std::io::Cursor;

use fast_image_resize::images::{Image, ImageRef};
use fast_image_resize::{FilterType, PixelType, ResizeAlg, ResizeOptions, Resizer};
use image::codecs::jpeg::JpegEncoder;
use image::codecs::png::PngEncoder;
use image::{DynamicImage, ExtendedColorType, ImageDecoder, ImageEncoder, ImageFormat, ImageReader};
use smallvec::smallvec;

use super::Encoding;
use crate::{Array, DType, Error, Limit, Result};

const JPEG_QUALITY: u8 = 95;

pub(super) fn check_size([height, width]: [u32; 2]) -> Result<()> {
    match u64::from(height) * u64::from(width) {
        0 => Err(Error::damaged(format!("a picture of {width} by {height} has no pixels"))),
        pixels => Limit::ImagePixels.check(pixels, &format!("the pixel count of a picture of {width} by {height}")),
    }
}

fn undecodable(cause: impl std::fmt::Display) -> Error {
    Error::damaged(format!("the picture cannot be decoded: {}", cause.to_string().trim_end()))
        .with_remedy("replace it, or skip bad rows")
}

/// RGB pixels.
pub(super) fn colors(file: &[u8], size: Option<[u32; 2]>, is_mask: bool) -> Result<Array<'static>> {
    let mut reader = ImageReader::new(Cursor::new(file)).with_guessed_format()?;
    // The decoder would fill in the missing part with grey.
    if reader.format() == Some(ImageFormat::Jpeg) && is_cut_jpeg(file) {
        return Err(undecodable("the JPEG is cut short"));
    }
    let mut room = image::Limits::default();
    room.max_alloc = Some((16 * Limit::ImagePixels.get()).max(64 << 20));
    reader.limits(room);
    let decoder = reader.into_decoder().map_err(undecodable)?;
    let (width, height) = decoder.dimensions();
    check_size([height, width])?;
    let rgb = DynamicImage::from_decoder(decoder).map_err(undecodable)?.into_rgb8();
    resize(Array::trusted(DType::UInt8, smallvec![height as usize, width as usize, 3], rgb.into_raw()), size, is_mask)
}

/// Whether no end marker follows the start of the picture's scans. Thumbnails lie inside the segments before that.
fn is_cut_jpeg(file: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xda;
    let mut rest = &file[2..];
    while let [0xff, marker @ 0xc0..=0xfe, high, low, ..] = *rest {
        if marker == START_OF_SCAN {
            return !rest.windows(2).rev().any(|pair| pair == [0xff, 0xd9]);
        }
        rest = rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..).unwrap_or_default();
    }
    false
}

/// A PNG of at most 8 bits a pixel whose values are palette indices or grey levels.
fn indexed_png(file: &[u8]) -> Option<png::Reader<Cursor<&[u8]>>> {
    let reader = png::Decoder::new(Cursor::new(file)).read_info().ok()?;
    let (color, depth) = reader.output_color_type();
    (matches!(color, png::ColorType::Indexed | png::ColorType::Grayscale) && depth != png::BitDepth::Sixteen)
        .then_some(reader)
}

pub(super) fn has_indices(file: &[u8]) -> bool {
    indexed_png(file).is_some()
}

/// Class numbers. `image` would replace a palette's indices by their colours, so `png` reads these.
pub(super) fn indices(file: &[u8], size: Option<[u32; 2]>) -> Result<Array<'static>> {
    let Some(mut reader) = indexed_png(file) else {
        let rgb = colors(file, None, true)?;
        let classes: Result<Vec<u8>> = rgb.as_le_bytes().as_chunks().0.iter().map(|&color| voc_class(color)).collect();
        return resize(Array::trusted(DType::UInt8, rgb.shape()[..2].into(), classes?), size, true);
    };
    let (width, height) = reader.info().size();
    check_size([height, width])?;
    let mut packed = vec![0; reader.output_buffer_size().ok_or_else(|| undecodable("it is too large"))?];
    let frame = reader.next_frame(&mut packed).map_err(undecodable)?;
    let bits = frame.bit_depth as usize;
    let unpack = |line: &'_ [u8]| {
        (0..frame.width as usize).map(|x| (line[x * bits / 8] << (x * bits % 8)) >> (8 - bits)).collect::<Vec<u8>>()
    };
    let classes: Vec<u8> = packed.chunks(frame.line_size).take(frame.height as usize).flat_map(unpack).collect();
    resize(Array::trusted(DType::UInt8, smallvec![frame.height as usize, frame.width as usize], classes), size, true)
}

/// VOC deals the bits of a class number to red, green and blue in turn, from their top bits down.
fn voc_class(color: [u8; 3]) -> Result<u8> {
    if color[0] & 0x1f != 0 || color[1] & 0x1f != 0 || color[2] & 0x3f != 0 {
        return Err(Error::damaged(format!("the mask has no palette, and {color:?} is not a colour of PASCAL VOC"))
            .with_remedy("pass --masks colors"));
    }
    Ok((0..8).map(|bit| (color[bit % 3] >> (7 - bit / 3) & 1) << bit).sum())
}

/// Height, width and channels of an array of pixels.
fn layout(pixels: &Array<'_>) -> Result<([u32; 2], usize)> {
    let size = [0, 1].map(|axis| u32::try_from(pixels.shape()[axis]).unwrap_or(u32::MAX));
    check_size(size).map(|()| (size, pixels.shape().get(2).copied().unwrap_or(1)))
}

pub(super) fn resize(pixels: Array<'_>, size: Option<[u32; 2]>, is_mask: bool) -> Result<Array<'_>> {
    let (old, channels) = layout(&pixels)?;
    let Some([height, width]) = size.filter(|size| *size != old) else { return Ok(pixels) };
    let pixel_type = match channels {
        1 => PixelType::U8,
        3 => PixelType::U8x3,
        _ => PixelType::U8x4,
    };
    let source = ImageRef::new(old[1], old[0], pixels.as_le_bytes(), pixel_type).map_err(Error::mismatch)?;
    let mut scaled = Image::new(width, height, pixel_type);
    let method = if is_mask { ResizeAlg::Nearest } else { ResizeAlg::Convolution(FilterType::Bilinear) };
    Resizer::new().resize(&source, &mut scaled, &ResizeOptions::new().resize_alg(method)).map_err(Error::mismatch)?;
    let dims = [height as usize, width as usize].into_iter().chain(pixels.shape().get(2).copied()).collect();
    Ok(Array::trusted(DType::UInt8, dims, scaled.into_vec()))
}

pub(super) fn encode(pixels: &Array<'_>, encoding: Encoding) -> Result<Vec<u8>> {
    let ([height, width], channels) = layout(pixels)?;
    let color = match channels {
        1 => ExtendedColorType::L8,
        3 => ExtendedColorType::Rgb8,
        _ => ExtendedColorType::Rgba8,
    };
    let mut file = Vec::new();
    let encoded = match encoding {
        Encoding::Png => PngEncoder::new(&mut file).write_image(pixels.as_le_bytes(), width, height, color),
        Encoding::Jpeg => JpegEncoder::new_with_quality(&mut file, JPEG_QUALITY).write_image(
            pixels.as_le_bytes(),
            width,
            height,
            color,
        ),
    };
    encoded.map(|()| file).map_err(|cause| Error::mismatch(format!("the picture cannot be encoded: {cause}")))
}
