//! The documents that the client has open.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use teras_ide::{Encoding, Lines};
use tower_lsp_server::ls_types::{TextDocumentContentChangeEvent, Uri};

use crate::convert;
use crate::settings::Settings;

#[derive(Clone)]
pub struct Document {
    /// As the client spells it.
    pub uri: Uri,
    pub version: i32,
    /// Grows with each change to any document. A client may use a version twice.
    pub revision: u64,
}

/// What turns an answer into the client's terms.
#[derive(Clone, Default)]
pub struct Documents {
    pub settings: Settings,
    pub open: BTreeMap<PathBuf, Document>,
}

impl Documents {
    /// `None` for a file of the library, which is nowhere on disk.
    pub fn uri(&self, path: &Path) -> Option<Uri> {
        match self.open.get(path) {
            Some(document) => Some(document.uri.clone()),
            None if path.is_absolute() => Uri::from_file_path(path),
            None => None,
        }
    }
}

/// Each range refers to the text that the changes before it have left.
pub fn apply_changes(
    mut text: String,
    changes: Vec<TextDocumentContentChangeEvent>,
    encoding: Encoding,
) -> String {
    let mut lines: Option<Lines> = None;
    // Editors send many changes from the bottom up, and the lines above a change stay as they are.
    let mut first_stale_line = 0;
    for change in changes {
        let Some(range) = change.range else {
            (text, lines) = (change.text, None);
            continue;
        };
        let (start, end) = (range.start.min(range.end), range.start.max(range.end));
        if end.line >= first_stale_line {
            lines = None;
        }
        let index = lines.get_or_insert_with(|| Lines::new(&text));
        let offset = |position| index.offset(&text, convert::from_position(position), encoding);
        let range = offset(start)..offset(end);
        // A CR at the end of the line above may join an LF that arrives.
        first_stale_line = (index.line_of(range.start) as u32).saturating_sub(1);
        text.replace_range(range, &change.text);
    }
    text
}
