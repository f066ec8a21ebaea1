//! Tries candidates on the scratch copy.
//!
//! No edit adds or removes a line, so a file, a line and a code identify an error across edits.

use std::sync::Arc;

use teras_hir::{Code, Crate, Db, File};

use super::wrap::{self, Choice};
use super::{Edit, Fix, FixRequest, rows};
use crate::analysis::Analysis;
use crate::check::{items_in, program_units};
use crate::diagnostic::Diagnostic;
use crate::roots::is_word_character;
use crate::source::{Source, Span};

/// Bounds on the work for one error. They are generous guesses.
const MAX_HINTS: usize = 4;
const MAX_TRIALS_PER_CHOICE: usize = 96;
const MAX_FURTHER_WRAPS: usize = 6;

/// In a larger program a trial checks only the error's file and those that write a row: a fix
/// changes no signature, so it can reach other files only through an effect.
const MAX_BYTES_CHECKED_WHOLE: usize = 200_000;

pub(super) fn fixes(
    analysis: &mut Analysis,
    request: &FixRequest,
    is_waiting: &dyn Fn() -> bool,
) -> Vec<Fix> {
    let db = &analysis.db;
    let (krate, file) = (db.crate_at(&request.root), db.file_at(&request.path));
    let size: usize = request.sources.iter().map(|source| source.text.len()).sum();
    let mut units = program_units(db, krate);
    units.retain(|&(krate, other)| {
        size <= MAX_BYTES_CHECKED_WHOLE
            || other == file
            || items_in(db, krate, other).iter().any(|&def| rows::has_written_row(db, def))
    });
    let mut search = Search {
        analysis,
        request,
        is_waiting,
        units,
        tolerated: Vec::new(),
        trials_left: 0,
        effects: Vec::new(),
        macros: Vec::new(),
    };

    let errors = search.errors();
    let is_requested = |error: &&Diagnostic| {
        error.span.source.path == request.path
            && request.errors.contains(&(error.code, error.span.range.clone()))
    };
    let mut fixes = Vec::new();
    for error in errors.iter().filter(is_requested) {
        search.tolerated = errors.iter().filter(|&other| other != error).cloned().collect();
        // A fix that wraps several values is a last resort, as one of them might be needless.
        let single = search.fixes_of(error, 0);
        fixes.extend(if single.is_empty() {
            search.fixes_of(error, MAX_FURTHER_WRAPS)
        } else {
            single
        });
    }
    fixes
}

struct Search<'a> {
    analysis: &'a mut Analysis,
    request: &'a FixRequest,
    is_waiting: &'a dyn Fn() -> bool,
    units: Vec<(Crate, File)>,
    /// The errors that may stay.
    tolerated: Vec<Diagnostic>,
    trials_left: usize,
    /// What the wraps that are now applied add, and the macros that they use.
    effects: Vec<String>,
    macros: Vec<&'static str>,
}

impl Search<'_> {
    fn fixes_of(&mut self, error: &Diagnostic, further_wraps: usize) -> Vec<Fix> {
        let mut fixes: Vec<Fix> = Vec::new();
        let mut subjects = Vec::new();
        for choice in self.choices(error) {
            self.trials_left = MAX_TRIALS_PER_CHOICE;
            if subjects.contains(&choice.subject) || !self.try_choice(&choice, further_wraps) {
                continue;
            }
            let edits = self.take_edits();
            let others = std::mem::take(&mut self.macros);
            self.effects.clear();
            let title = match others.iter().find(|&&name| name != choice.macro_name) {
                Some(other) => format!("{}, and use {other} too", choice.title),
                None if others.len() > 1 => format!("{}, and what goes with it", choice.title),
                None => choice.title,
            };
            if fixes.iter().all(|fix| fix.edits != edits) {
                let is_preferred = fixes.is_empty() && choice.is_only_one;
                fixes.push(Fix { title, diagnostic: error.clone(), edits, is_preferred });
                subjects.push(choice.subject);
            }
        }
        fixes
    }

    fn choices(&self, error: &Diagnostic) -> Vec<Choice> {
        let hints = error.hints.iter().take(MAX_HINTS);
        hints.flat_map(|hint| wrap::choices(&self.analysis.db, hint)).collect()
    }

    /// Like `try_edits`, for the first spelling that works.
    fn try_choice(&mut self, choice: &Choice, further_wraps: usize) -> bool {
        let known = self.effects.len();
        self.effects.extend(choice.effects.iter().cloned());
        self.macros.push(choice.macro_name);
        let mut spellings = choice.spellings.iter();
        let works = spellings.any(|edits| self.try_edits(edits, Some(choice), further_wraps));
        if !works {
            self.effects.truncate(known);
            self.macros.pop();
        }
        works
    }

    /// Applies edits of one file, and what else they need. Undoes all if a new error remains.
    fn try_edits(&mut self, edits: &[Edit], choice: Option<&Choice>, further_wraps: usize) -> bool {
        let before = &edits[0].span.source;
        let keeps_lines = edits.iter().all(|edit| !edit.span.text().contains(['\n', '\r']));
        if self.trials_left == 0 || !keeps_lines || !(self.is_waiting)() {
            return false;
        }
        self.trials_left -= 1;
        self.analysis.set_text(&before.path, &Edit::apply_all(edits, before));
        let works = self.repair(choice, further_wraps);
        if !works {
            self.analysis.set_text(&before.path, &before.text);
        }
        works
    }

    fn repair(&mut self, last: Option<&Choice>, further_wraps: usize) -> bool {
        let errors = self.new_errors();
        let is_about_row = |error: &Diagnostic| error.code == Code::UndeclaredEffect.as_str();
        let Some(error) = errors.iter().min_by_key(|error| is_about_row(error)) else {
            return true;
        };
        if is_about_row(error) {
            let widenings = rows::widenings(&self.analysis.db, error, &self.effects);
            return widenings.into_iter().any(|edit| self.try_edits(&[edit], None, 0));
        }
        if further_wraps == 0 || !errors.iter().all(|e| e.may_have_fix() || is_about_row(e)) {
            return false;
        }
        // Where the user picks the sanitizer, that one serves every value.
        let mut choices = self.choices(error);
        choices.retain(|c| c.is_only_one || last.is_some_and(|last| last.subject == c.subject));
        choices.iter().any(|choice| self.try_choice(choice, further_wraps - 1))
    }

    fn errors(&self) -> Vec<Diagnostic> {
        let found =
            self.units.iter().flat_map(|&(krate, file)| self.analysis.check_file(krate, file));
        found.filter(Diagnostic::is_error).collect()
    }

    fn new_errors(&self) -> Vec<Diagnostic> {
        let mut errors = self.errors();
        let mut unmatched: Vec<&Diagnostic> = self.tolerated.iter().collect();
        for must_read_alike in [true, false] {
            errors.retain(|error| {
                let same = unmatched.iter().position(|old| {
                    (old.code, old.span.line()) == (error.code, error.span.line())
                        && old.span.source.path == error.span.source.path
                        && (!must_read_alike || old.span.text() == error.span.text())
                });
                same.map(|index| unmatched.remove(index)).is_none()
            });
        }
        errors
    }

    /// Describes how the copy differs from the user's text, and puts that text back.
    fn take_edits(&mut self) -> Vec<Edit> {
        let mut edits = Vec::new();
        for original in &self.request.sources {
            if let Ok(changed) = self.analysis.source(&original.path)
                && changed.text != original.text
            {
                edits.extend(differences(original, &changed));
                self.analysis.set_text(&original.path, &original.text);
            }
        }
        edits
    }
}

/// One edit for each line that differs, made of whole words.
fn differences(old: &Arc<Source>, new: &Source) -> Vec<Edit> {
    let lines =
        (0..).map_while(|n| Some((old.lines.range(&old.text, n)?, new.lines.range(&new.text, n)?)));
    let changed = lines.filter(|(a, b)| old.text[a.clone()] != new.text[b.clone()]);
    let edits = changed.map(|(range, new_range)| {
        let (a, b) = (&old.text[range.clone()], &new.text[new_range]);
        let start = a[..common(a.chars(), b.chars())].trim_end_matches(is_word_character).len();
        let (a, b) = (&a[start..], &b[start..]);
        let tail = &a[a.len() - common(a.chars().rev(), b.chars().rev())..];
        let end = tail.trim_start_matches(is_word_character).len();
        let span = Span::new(old.clone(), range.start + start..range.end - end);
        Edit { span, text: b[..b.len() - end].to_owned() }
    });
    edits.collect()
}

/// The number of bytes in which two texts start alike.
fn common(a: impl Iterator<Item = char>, b: impl Iterator<Item = char>) -> usize {
    a.zip(b).take_while(|(a, b)| a == b).map(|(a, _)| a.len_utf8()).sum()
}
