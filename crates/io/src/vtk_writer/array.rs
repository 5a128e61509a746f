//! Streams one array into a VTK file, in zlib blocks and base 64.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use base64::write::EncoderWriter;
use flate2::Compression;
use flate2::write::ZlibEncoder;
use quick_xml::escape::escape;

/// The entries in a block.
const BLOCK_ENTRIES: usize = 1 << 14;
/// Room for `RangeMin` and `RangeMax`, with any two numbers.
const RANGE_WIDTH: usize = 76;

/// A named array whose values are computed as they are written: to hold them would take more memory than their solve.
pub(super) struct Array<'a> {
    pub name: String,
    pub components: usize,
    /// Whether they are written as bytes, and not in double precision.
    is_flags: bool,
    count: usize,
    /// The components of each entry, and then zeros.
    entries: Box<dyn Iterator<Item = [f64; 3]> + 'a>,
}

impl<'a> Array<'a> {
    pub fn scalars(name: &str, values: impl ExactSizeIterator<Item = f64> + 'a) -> Self {
        Self { components: 1, ..Self::vectors(name, values.map(|value| [value, 0.0, 0.0])) }
    }

    pub fn vectors(name: &str, values: impl ExactSizeIterator<Item = [f64; 3]> + 'a) -> Self {
        Self { name: name.to_owned(), components: 3, is_flags: false, count: values.len(), entries: Box::new(values) }
    }

    pub fn flags(name: &str, flags: impl ExactSizeIterator<Item = u8> + 'a) -> Self {
        Self { is_flags: true, ..Self::scalars(name, flags.map(f64::from)) }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Whether ParaView may colour by it.
    pub fn is_data(&self) -> bool {
        !self.is_flags
    }

    /// The range and the sizes of the blocks stand before the values, so their room is filled in afterwards.
    pub fn write(mut self, file: &mut BufWriter<File>) -> io::Result<()> {
        let (kind, size) = if self.is_flags { ("UInt8", 1) } else { ("Float64", 8 * self.components) };
        let (name, components) = (escape(&self.name), self.components);
        write!(file, r#"<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" format="binary""#)?;
        let blocks = self.count.div_ceil(BLOCK_ENTRIES);
        // The third is the size of the last block, or 0 if that is full.
        let mut sizes = vec![blocks, BLOCK_ENTRIES * size, self.count % BLOCK_ENTRIES * size];
        let start = file.stream_position()?;
        file.write_all(opening(None, &vec![0; 3 + blocks]).as_bytes())?;

        let mut text = EncoderWriter::new(&mut *file, &BASE64_STANDARD);
        // The low digits of a solution are noise, which no more effort would compress.
        let mut zlib = ZlibEncoder::new(Vec::new(), Compression::fast());
        let (mut block, mut range) = (Vec::new(), None::<(f64, f64)>);
        for _ in 0..blocks {
            block.clear();
            for entry @ [x, y, z] in self.entries.by_ref().take(BLOCK_ENTRIES) {
                // As in VTK, the range of vectors is that of their lengths, and leaves out NaN.
                let measure = if components == 1 { x } else { x.hypot(y).hypot(z) };
                if !measure.is_nan() {
                    range = Some(range.map_or((measure, measure), |(min, max)| (min.min(measure), max.max(measure))));
                }
                if self.is_flags {
                    block.push(x as u8);
                } else {
                    entry[..components].iter().for_each(|value| block.extend(value.to_le_bytes()));
                }
            }
            zlib.write_all(&block)?;
            let packed = zlib.reset(Vec::new())?;
            sizes.push(packed.len());
            text.write_all(&packed)?;
        }
        let file = text.finish()?;
        file.seek(SeekFrom::Start(start))?;
        file.write_all(opening(range, &sizes).as_bytes())?;
        file.seek(SeekFrom::End(0))?;
        writeln!(file, "</DataArray>")
    }
}

/// The end of an array's tag and the header of its blocks, in a length that depends only on the number of those.
fn opening(range: Option<(f64, f64)>, sizes: &[usize]) -> String {
    let range = range.map(|(min, max)| format!(r#" RangeMin="{min:?}" RangeMax="{max:?}""#)).unwrap_or_default();
    let header: Vec<u8> = sizes.iter().flat_map(|&size| (size as u64).to_le_bytes()).collect();
    format!("{range:RANGE_WIDTH$}>{}", BASE64_STANDARD.encode(header))
}
