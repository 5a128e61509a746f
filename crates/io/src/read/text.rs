//! From a file's bytes to clean text: decompressed, decoded, and with `\n` ending every line.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flate2::bufread::GzDecoder;

use super::error::Cause;
use super::foreign;

/// The largest data file, before and after decompression.
pub const MAX_BYTES: u64 = 1 << 30;

/// Any file may expand to this, whatever its grid.
const ALWAYS_ALLOWED: u64 = 64 << 20;

/// Beyond that, it may expand to this for each cell: some forty arrays at full precision.
const BYTES_PER_CELL: u64 = 1024;

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

/// What a file for so many cells may expand to.
pub(super) fn expansion_limit(cell_count: Option<usize>) -> u64 {
    cell_count.map_or(MAX_BYTES, |n| (n as u64 * BYTES_PER_CELL).clamp(ALWAYS_ALLOWED, MAX_BYTES))
}

/// The bytes of a file of at most `max_size`, decompressed to at most `limit`.
pub(super) fn load(path: &Path, max_size: u64, limit: u64) -> Result<Vec<u8>, Cause> {
    let mut bytes = read_file(path, max_size)?;
    if bytes.starts_with(GZIP_MAGIC) {
        // Measuring first costs a second pass, but a file that expands too far takes no memory.
        let mut expanded = Vec::with_capacity(gunzip(&bytes, limit, &mut io::sink())? as usize);
        gunzip(&bytes, limit, &mut expanded)?;
        bytes = expanded;
    }
    Ok(bytes)
}

/// As [`decode_text`], for a file that may turn out to be no text.
pub(super) fn decode_checked(bytes: Vec<u8>) -> Result<String, Cause> {
    foreign::refuse_bytes(&bytes)?;
    let text = decode_text(bytes);
    if text.contains('\0') {
        return Err(Cause::Unsupported("a binary file"));
    }
    Ok(text)
}

/// The text of a file in UTF-8, UTF-16 or Latin-1, without byte-order marks and with `\n` ending every line.
pub fn decode_text(bytes: Vec<u8>) -> String {
    normalise(decode(bytes))
}

fn read_file(path: &Path, max_size: u64) -> Result<Vec<u8>, Cause> {
    let file = File::open(path).map_err(Cause::Io)?;
    let size = file.metadata().map_err(Cause::Io)?.len();
    if size > max_size {
        return Err(Cause::TooLarge(max_size));
    }
    // A pipe states no size, so the read is bounded as well.
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(max_size + 1).read_to_end(&mut bytes).map_err(Cause::Io)?;
    if bytes.len() as u64 > max_size { Err(Cause::TooLarge(max_size)) } else { Ok(bytes) }
}

/// Decompresses every member, and returns the size. Like `gzip`, it allows zeros as padding at the end.
fn gunzip(mut compressed: &[u8], limit: u64, output: &mut impl io::Write) -> Result<u64, Cause> {
    let mut size = 0;
    while compressed.iter().any(|&byte| byte != 0) {
        let mut member = GzDecoder::new(&mut compressed).take(limit + 1 - size);
        size += io::copy(&mut member, output).map_err(Cause::Damaged)?;
        if size > limit {
            return Err(Cause::ExpandsTooFar(limit));
        }
    }
    Ok(size)
}

/// Reads UTF-16 in either byte order, UTF-8, or failing those Latin-1, which agrees with Windows on letters and units.
fn decode(bytes: Vec<u8>) -> String {
    let unit = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => {
            return String::from_utf8(bytes).unwrap_or_else(|error| {
                let bytes = error.as_bytes();
                bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).iter().map(|&b| char::from(b)).collect()
            });
        }
    };
    let (pairs, odd_byte) = bytes.as_chunks();
    let units = pairs.iter().map(|&pair| unit(pair)).chain(odd_byte.iter().map(|_| 0xfffd));
    char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

fn normalise(mut text: String) -> String {
    // Byte-order marks also turn up inside files that were joined. U+001A is the end-of-file mark of DOS.
    for (from, to) in [("\r\n", "\n"), ("\r", "\n"), ("\u{feff}", ""), ("\u{1a}", ""), ("\u{2212}", "-")] {
        if text.contains(from) {
            text = text.replace(from, to);
        }
    }
    text
}
