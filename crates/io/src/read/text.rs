//! Decodes a file's bytes to text, with `\n` ending every line.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::Encoding;

use super::error::Cause;
use super::foreign;

/// As [`decode_text`], with the name of a format that is no text.
pub(super) fn decode_checked(bytes: Vec<u8>) -> Result<String, Cause> {
    foreign::refuse_bytes(&bytes)?;
    decode_text(bytes).ok_or(Cause::Unsupported("a binary file"))
}

/// The [plain text](plain_text) of a file in any common encoding, or `None` for a binary file.
pub fn decode_text(bytes: Vec<u8>) -> Option<String> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    // Lines of ASCII tell it nothing, and a large file has millions.
    for line in bytes.split_inclusive(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_ascii()) {
        detector.feed(line, false);
    }
    // The country only breaks ties, in favour of Latin-1.
    let text = Encoding::decode(detector.guess(Some(b"fr"), Utf8Detection::Allow), &bytes).0.into_owned();
    drop(bytes);
    // Text has no NULs, or one beside each character: that is UTF-16 without its mark.
    let nuls = text.matches('\0').count();
    (nuls == 0 || (3 * nuls > text.len() && !text.contains("\0\0\0"))).then(|| plain_text(text))
}

/// Text with `\n` ending every line, plain minus signs, and no invisible marks.
pub fn plain_text(mut text: String) -> String {
    // Byte-order marks also turn up inside files that were joined. U+001A is the end-of-file mark of DOS.
    for (from, to) in [("\0", ""), ("\r\n", "\n"), ("\r", "\n"), ("\u{feff}", ""), ("\u{1a}", ""), ("\u{2212}", "-")] {
        if text.contains(from) {
            text = text.replace(from, to);
        }
    }
    text
}
