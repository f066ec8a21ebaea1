//! Quick fixes. Each candidate is applied to a copy of the program and checked there, and is
//! offered only if it removes its error and adds no other.

mod attributes;
mod rows;
mod search;
mod wrap;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use teras_hir::Db;

use crate::analysis::Analysis;
use crate::check::program_units;
use crate::diagnostic::Diagnostic;
use crate::guard;
use crate::source::{Source, Span, source};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fix {
    pub title: String,
    /// The error that it removes.
    pub diagnostic: Diagnostic,
    /// In source order, and without overlap.
    pub edits: Vec<Edit>,
    /// Whether it is the natural fix, and not one of a choice.
    pub is_preferred: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub span: Span,
    pub text: String,
}

impl Edit {
    /// The text of a file after those of the edits that are in it.
    pub fn apply_all(edits: &[Edit], source: &Source) -> String {
        let mut here: Vec<&Edit> =
            edits.iter().filter(|edit| edit.span.source.path == source.path).collect();
        here.sort_by_key(|edit| edit.span.range.start);
        let mut text = source.text.to_string();
        for edit in here.iter().rev() {
            text.replace_range(edit.span.range.clone(), &edit.text);
        }
        text
    }
}

/// All that the search for fixes needs, so that it keeps no snapshot and delays no edit.
pub struct FixRequest {
    root: PathBuf,
    path: PathBuf,
    library: crate::Library,
    sources: Vec<Arc<Source>>,
    errors: Vec<(&'static str, Range<usize>)>,
}

impl Analysis {
    /// Asks for the fixes of the errors whose span `is_wanted`. `None` if they can have none.
    pub fn fix_request(
        &self,
        path: &Path,
        is_wanted: impl Fn(&Span) -> bool,
    ) -> Option<FixRequest> {
        let db = &self.db;
        let fixable = self.diagnostics(path).into_iter().filter(Diagnostic::may_have_fix);
        let errors: Vec<_> =
            fixable.filter(|d| is_wanted(&d.span)).map(|d| (d.code, d.span.range)).collect();
        (!errors.is_empty()).then(|| {
            let krate = self.crate_of(path);
            FixRequest {
                root: krate.root(db).path(db).clone(),
                path: db.file_at(path).path(db).clone(),
                sources: program_units(db, krate).iter().map(|&(_, f)| source(db, f)).collect(),
                library: db.library_files(),
                errors,
            }
        })
    }
}

/// The copy on which fixes are tried. It is kept between requests, so that a trial costs one edit.
#[derive(Default)]
pub struct Scratch {
    analysis: Option<Analysis>,
}

impl Scratch {
    /// The fixes, best first. It stops early once nobody `is_waiting` for them.
    pub fn fixes(&mut self, request: &FixRequest, is_waiting: &dyn Fn() -> bool) -> Vec<Fix> {
        let analysis = self.analysis.get_or_insert_with(|| Analysis::new(request.library));
        for (path, _) in analysis.buffers() {
            if !request.sources.iter().any(|source| source.path == path) {
                analysis.close(&path);
            }
        }
        request.sources.iter().for_each(|source| analysis.set_text(&source.path, &source.text));
        analysis.sync_with_disk();
        guard::contain(|| search::fixes(analysis, request, is_waiting)).unwrap_or_default()
    }
}
