//! Texts, places in them, and lines and columns.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use teras_hir::{Db, File, Site};

use crate::LIBRARY_FOLDER;

/// What a column counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Utf16,
    Characters,
}

impl Encoding {
    fn width(self, character: char) -> usize {
        match self {
            Encoding::Utf8 => character.len_utf8(),
            Encoding::Utf16 => character.len_utf16(),
            Encoding::Characters => 1,
        }
    }
}

/// Both numbers start at 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

/// Where each line of a text starts. As in editors, LF, CRLF and a lone CR each end a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lines(Vec<usize>);

impl Lines {
    pub fn new(text: &str) -> Lines {
        let bytes = text.as_bytes();
        let ends = bytes.iter().enumerate().filter(|&(index, &byte)| {
            byte == b'\n' || (byte == b'\r' && bytes.get(index + 1) != Some(&b'\n'))
        });
        Lines(std::iter::once(0).chain(ends.map(|(index, _)| index + 1)).collect())
    }

    pub fn line_of(&self, offset: usize) -> usize {
        self.0.partition_point(|&start| start <= offset) - 1
    }

    /// The bytes of a line without its end, if the text has that line.
    pub fn range(&self, text: &str, line: usize) -> Option<Range<usize>> {
        let start = *self.0.get(line)?;
        let end = self.0.get(line + 1).copied().unwrap_or(text.len());
        Some(start..start + text[start..end].trim_end_matches(['\n', '\r']).len())
    }

    /// A position past the end of its line or of the text stands for that end, and one inside a
    /// character for the character's start.
    pub fn offset(&self, text: &str, position: Position, encoding: Encoding) -> usize {
        let Some(line) = self.range(text, position.line) else { return text.len() };
        let mut column = 0;
        for (index, character) in text[line.clone()].char_indices() {
            column += encoding.width(character);
            if column > position.column {
                return line.start + index;
            }
        }
        line.end
    }
}

/// A file as it was when an answer was computed.
#[derive(PartialEq, Eq)]
pub struct Source {
    pub path: PathBuf,
    pub text: Arc<str>,
    pub lines: Lines,
}

impl Source {
    pub fn position(&self, offset: usize, encoding: Encoding) -> Position {
        let offset = self.text.floor_char_boundary(offset);
        let line = self.lines.line_of(offset);
        let before = &self.text[self.lines.0[line]..offset];
        let column = if before.is_ascii() {
            before.len()
        } else {
            before.chars().map(|c| encoding.width(c)).sum()
        };
        Position { line, column }
    }

    pub fn offset(&self, position: Position, encoding: Encoding) -> usize {
        self.lines.offset(&self.text, position, encoding)
    }

    pub fn is_in_library(&self) -> bool {
        self.path.starts_with(LIBRARY_FOLDER)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}

#[salsa::tracked(returns(clone))]
pub(crate) fn source(db: &dyn Db, file: File) -> Arc<Source> {
    let text = file.text(db).clone().unwrap_or_default();
    Arc::new(Source { path: file.path(db).clone(), lines: Lines::new(&text), text })
}

/// A piece of a file. The range is inside the text and between characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    pub source: Arc<Source>,
    pub range: Range<usize>,
}

impl Span {
    pub(crate) fn new(source: Arc<Source>, range: Range<usize>) -> Span {
        let start = source.text.floor_char_boundary(range.start);
        let end = source.text.ceil_char_boundary(range.end.max(start));
        Span { source, range: start..end }
    }

    pub(crate) fn of(db: &dyn Db, site: Site) -> Span {
        let place = site.locate(db);
        Span::new(source(db, place.file), place.range)
    }

    pub fn text(&self) -> &str {
        &self.source.text[self.range.clone()]
    }

    pub fn start(&self, encoding: Encoding) -> Position {
        self.source.position(self.range.start, encoding)
    }

    pub fn end(&self, encoding: Encoding) -> Position {
        self.source.position(self.range.end, encoding)
    }

    /// The line on which it starts, from 0.
    pub fn line(&self) -> usize {
        self.source.lines.line_of(self.range.start)
    }
}
