// SPDX-License-Identifier: GPL-2.0

//! The three ways in which Kbuild compresses modules.

use liblzma::stream::{Check, Filters, LzmaOptions, Stream};
use std::{
    io::{self, Read},
    path::Path,
};

const XZ_PRESET: u32 = 6;
const XZ_DICTIONARY_BYTES: u32 = 1 << 20;

/// Compresses `data` as the name of the file that will hold it asks, or not at all.
pub(crate) fn compress(data: &[u8], file: &Path) -> io::Result<Vec<u8>> {
    let mut encoder: Box<dyn Read> = match file.extension().and_then(|suffix| suffix.to_str()) {
        Some("xz") => {
            // The kernel's decompressor knows only this check, and allocates the dictionary.
            let mut options = LzmaOptions::new_preset(XZ_PRESET)?;
            options.dict_size(XZ_DICTIONARY_BYTES);
            let stream = Stream::new_stream_encoder(Filters::new().lzma2(&options), Check::Crc32)?;
            Box::new(liblzma::read::XzEncoder::new_stream(data, stream))
        }
        Some("gz") => Box::new(flate2::read::GzEncoder::new(data, Default::default())),
        Some("zst") => Box::new(zstd::stream::read::Encoder::new(data, 0)?),
        _ => Box::new(data),
    };
    let mut packed = Vec::new();
    encoder.read_to_end(&mut packed)?;
    Ok(packed)
}
