//! GeoTIFF files of one band.

use std::io::Cursor;

use tiff::TiffError;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use super::error::{Cause, excerpt};
use super::raster::{Raster, RasterAxis};
use super::{CellData, MAX_BYTES, Query, cell_count};

type Tiff<'a> = Decoder<Cursor<&'a [u8]>>;

/// The tag in which GDAL keeps a band's scale and offset, as XML.
const GDAL_METADATA: u16 = 42112;
/// GeoTIFF's keys with the values that mean "in degrees", and "coordinates are those of a cell's centre".
const GEOGRAPHIC: [u16; 2] = [1024, 2];
const PIXEL_IS_POINT: [u16; 2] = [1025, 2];
/// The bits of `NewSubfileType` for a smaller copy of the image, and for a mask.
const OVERVIEW: u32 = 1;
const MASK: u32 = 4;
/// More smaller copies than any image has.
const MAX_OVERVIEWS: usize = 64;

pub(super) fn is_tiff(bytes: &[u8]) -> bool {
    [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|magic| bytes.starts_with(*magic))
}

fn damaged(error: TiffError) -> Cause {
    let message = format!("the TIFF file cannot be read: {}", crate::excerpt(error.to_string().chars(), 120, ' '));
    Cause::Other(message, Some("check that it is whole; if so, save it again with LZW, Deflate or no compression"))
}

pub(super) fn read(bytes: &[u8], query: Query) -> Result<CellData, Cause> {
    let mut limits = Limits::default();
    (limits.decoding_buffer_size, limits.intermediate_buffer_size) = (MAX_BYTES as usize, MAX_BYTES as usize);
    let mut tiff = Decoder::new(Cursor::new(bytes)).map_err(damaged)?.with_limits(limits);
    let (width, height) = tiff.dimensions().map_err(damaged)?;
    let cells = [width as usize, height as usize];
    cell_count(&cells)?;
    refuse_other_layouts(&mut tiff)?;

    let keys = tiff.find_tag_unsigned_vec::<u16>(Tag::GeoKeyDirectoryTag).map_err(damaged)?.unwrap_or_default();
    let has_key = |[key, value]: [u16; 2]| keys.chunks_exact(4).skip(1).any(|entry| entry == [key, 0, 1, value]);
    let placed = axes(&mut tiff, cells, has_key(PIXEL_IS_POINT))?;
    let stretched = [0, 1].map(|axis| {
        let (origin, size) = query.domain.get(axis).copied().unwrap_or((0.0, 1.0));
        let (start, length) = if axis == 0 { (origin, size) } else { (origin + size, -size) };
        RasterAxis { cells: cells[axis], start, step: length / cells[axis] as f64 }
    });
    let metadata = text(&mut tiff, Tag::from_u16_exhaustive(GDAL_METADATA))?.unwrap_or_default();
    let role = |role: &str| {
        metadata.split_once(&format!("role=\"{role}\"")).and_then(|(_, rest)| rest.split(['>', '<']).nth(1))
    };
    let raster = Raster {
        axes: placed.unwrap_or(stretched),
        no_data: text(&mut tiff, Tag::GdalNodata)?.as_deref().map(number).transpose()?,
        scale: role("scale").map_or(Ok(1.0), number)?,
        offset: role("offset").map_or(Ok(0.0), number)?,
    };
    let image = tiff.read_image().map_err(damaged)?;
    refuse_other_images(&mut tiff)?;
    let mut data = raster.place(query, &|position| value(&image, position))?;
    if placed.is_none() {
        data.warnings
            .push("it has no coordinates, so it is stretched over the domain, with its top row in the north".into());
    } else if has_key(GEOGRAPHIC) {
        data.warnings.push("its coordinates are degrees, which are taken for lengths: project it in your GIS".into());
    }
    Ok(data)
}

fn number(text: &str) -> Result<f64, Cause> {
    text.trim()
        .parse()
        .map_err(|_| Cause::NotANumber(excerpt(text)).within("in its scale, offset or mark for no value"))
}

fn text(tiff: &mut Tiff, tag: Tag) -> Result<Option<String>, Cause> {
    tiff.find_tag(tag).and_then(|value| value.map(|value| value.into_string()).transpose()).map_err(damaged)
}

fn refuse_other_layouts(tiff: &mut Tiff) -> Result<(), Cause> {
    for (tag, allowed, otherwise) in [
        (Tag::SamplesPerPixel, &[1][..], "a TIFF image of several bands"),
        (Tag::PhotometricInterpretation, &[1], "a TIFF image with a colour table or inverted values"),
        (Tag::BitsPerSample, &[8, 16, 32, 64], "a TIFF image of packed bits"),
        (Tag::Orientation, &[1], "a TIFF image that is turned or mirrored"),
    ] {
        if !allowed.contains(&tiff.find_tag_unsigned::<u16>(tag).map_err(damaged)?.unwrap_or(1)) {
            return Err(Cause::Unsupported(otherwise));
        }
    }
    Ok(())
}

/// A mask or a further page would change the meaning of the first image, whereas its smaller copies do not.
fn refuse_other_images(tiff: &mut Tiff) -> Result<(), Cause> {
    for _ in 0..MAX_OVERVIEWS {
        if !tiff.more_images() {
            break;
        }
        tiff.next_image().map_err(damaged)?;
        match tiff.find_tag_unsigned::<u32>(Tag::NewSubfileType).map_err(damaged)?.unwrap_or(0) {
            kind if kind & MASK != 0 => {
                return Err(Cause::Unsupported("a TIFF image with a mask in place of a mark for no value"));
            }
            kind if kind & OVERVIEW == 0 => return Err(Cause::Unsupported("a TIFF file of several pages")),
            _ => {}
        }
    }
    Ok(())
}

/// Where the columns and rows lie, if the file says.
fn axes(tiff: &mut Tiff, cells: [usize; 2], is_centred: bool) -> Result<Option<[RasterAxis; 2]>, Cause> {
    let mut numbers =
        |tag| tiff.find_tag(tag).and_then(|it| it.map_or(Ok(Vec::new()), |it| it.into_f64_vec())).map_err(damaged);
    let (matrix, tie, scale) =
        (numbers(Tag::ModelTransformationTag)?, numbers(Tag::ModelTiepointTag)?, numbers(Tag::ModelPixelScaleTag)?);
    let (starts, steps) = match (&matrix[..], &tie[..], &scale[..]) {
        ([], [], _) => return Ok(None),
        (_, &[column, row, _, x, y, ..], &[dx, dy, ..]) => ([x - column * dx, y + row * dy], [dx, -dy]),
        (&[dx, xy, _, x, yx, dy, _, y, ..], ..) if xy.abs().max(yx.abs()) <= 1e-9 * dx.abs() => ([x, y], [dx, dy]),
        _ => return Err(Cause::Unsupported("a GeoTIFF that is turned, or placed by control points")),
    };
    let axis = |at: usize| {
        let start = starts[at] - if is_centred { steps[at] / 2.0 } else { 0.0 };
        RasterAxis { cells: cells[at], start, step: steps[at] }
    };
    Ok(Some([axis(0), axis(1)]))
}

fn value(image: &DecodingResult, position: usize) -> f64 {
    match image {
        DecodingResult::U8(values) => values[position].into(),
        DecodingResult::U16(values) => values[position].into(),
        DecodingResult::U32(values) => values[position].into(),
        DecodingResult::U64(values) => values[position] as f64,
        DecodingResult::I8(values) => values[position].into(),
        DecodingResult::I16(values) => values[position].into(),
        DecodingResult::I32(values) => values[position].into(),
        DecodingResult::I64(values) => values[position] as f64,
        DecodingResult::F16(values) => values[position].into(),
        DecodingResult::F32(values) => values[position].into(),
        DecodingResult::F64(values) => values[position],
    }
}
