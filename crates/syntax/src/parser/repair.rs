//! Finds the single edit that explains a run of errors, by trying those near the first.
//!
//! The edit is made to the parser's tokens, so the tree is that of the program which was meant.

use super::group::{Balance, Group, is_delimiter};
use super::{Parser, Token, quoted};
use crate::{ErrorKind, SyntaxError, SyntaxKind as K};

/// What a typo tends to lose, likeliest first.
#[rustfmt::skip]
const INSERTIONS: &[K] = &[
    K::RParen, K::RBracket, K::RBrace, K::LParen, K::LBracket, K::LBrace, K::Comma, K::Semicolon,
    K::Colon, K::Eq, K::FatArrow, K::Gt, K::Dot, K::ColonColon, K::Arrow, K::Lt, K::Pipe, K::Pound,
    K::InKw, K::FnKw, K::LetKw, K::StructKw, K::EnumKw, K::ImplKw, K::UseKw, K::IfKw, K::MatchKw,
    K::ForKw,
];

/// What a typo tends to put in the place of another, and what may have been meant.
const CONFUSIONS: &[(K, &[K])] = &[
    (K::Semicolon, &[K::Comma, K::Colon]),
    (K::Comma, &[K::Semicolon, K::Dot]),
    (K::Colon, &[K::Semicolon, K::ColonColon, K::Eq, K::Arrow, K::FatArrow]),
    (K::ColonColon, &[K::Colon, K::Dot]),
    (K::Dot, &[K::Comma, K::ColonColon]),
    (K::Eq, &[K::Colon, K::FatArrow]),
    (K::EqEq, &[K::Eq]),
    (K::Arrow, &[K::FatArrow, K::Dot]),
    (K::FatArrow, &[K::Arrow]),
    (K::RParen, &[K::RBracket, K::RBrace]),
    (K::RBracket, &[K::RParen, K::RBrace]),
    (K::RBrace, &[K::RParen, K::RBracket]),
    (K::LParen, &[K::LBracket, K::LBrace]),
    (K::LBracket, &[K::LParen, K::LBrace]),
    (K::LBrace, &[K::LParen, K::LBracket]),
];

/// Names from other languages.
const FOREIGN_WORDS: &[(&str, K)] = &[
    ("def", K::FnKw),
    ("func", K::FnKw),
    ("fun", K::FnKw),
    ("function", K::FnKw),
    ("class", K::StructKw),
    ("interface", K::TraitKw),
    ("import", K::UseKw),
    ("public", K::PubKw),
    ("var", K::LetKw),
    ("val", K::LetKw),
    ("switch", K::MatchKw),
    ("and", K::AmpAmp),
    ("or", K::PipePipe),
    ("not", K::Bang),
];

/// How many tokens before an error an insertion, and a change of a delimiter, may lie.
const NEAR: usize = 3;
const FAR: usize = 40;
/// A trial reads this many tokens past the error, and must get through the smaller number.
const HORIZON: usize = 150;
const MIN_PROGRESS: usize = 12;
const MAX_EDITS_PER_UNIT: usize = 3;

#[derive(Clone, Copy)]
struct Edit {
    position: usize,
    deletes: bool,
    inserts: Option<K>,
}

/// A lone error is usually code that is half typed, such as `x.`, and the editor needs all of it.
#[derive(Clone, Copy)]
enum Scope {
    Delimiters,
    KeepingTokens,
    All,
}

#[derive(Clone, Copy)]
struct Checkpoint {
    position: usize,
    events: usize,
    reports: usize,
    skipped: usize,
    balance: Balance,
}

/// Parses one element of a list. It must take a token unless the list is at its end.
type Rule<'r> = &'r dyn Fn(&mut Parser, &Group);

impl Parser<'_> {
    /// Parses statements, items or the like to the end of `group`, with one error at most for each.
    pub(crate) fn units(
        &mut self,
        group: &Group,
        is_over: fn(&mut Parser, &Group) -> bool,
        rule: Rule,
    ) {
        let step = |parser: &mut Parser, group: &Group| {
            let is_over = is_over(parser, group);
            if !is_over {
                rule(parser, group);
            }
            !is_over
        };
        // The repair of an enclosing unit may yet explain the errors in here.
        let is_outermost = self.reports.iter().rev().take(FAR).all(|report| report.is_settled);
        let max_edits = if is_outermost { MAX_EDITS_PER_UNIT } else { 0 };
        loop {
            let mut start = self.checkpoint();
            let mut goes_on = step(self, group);
            for _ in 0..max_edits {
                let Some((error, scope)) = self.error_to_repair(&start) else { break };
                let Some(edit) = self.best_edit(&start, error, scope, group, &step) else { break };
                self.apply(&mut start, edit);
                goes_on = step(self, group);
            }
            self.settle(&start);
            if !goes_on {
                return;
            }
        }
    }

    fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            position: self.position,
            events: self.events.len(),
            reports: self.reports.len(),
            skipped: self.skipped,
            balance: self.balance,
        }
    }

    /// The position of the first error, and which edits are worth trying for it.
    fn error_to_repair(&self, start: &Checkpoint) -> Option<(usize, Scope)> {
        let reports = &self.reports[start.reports..];
        let first = reports.iter().find(|report| !report.is_settled)?;
        let scope =
            match (reports.len() == 1 && self.skipped == start.skipped, self.current.starts_line) {
                (true, true) if start.balance.is_even() => return None,
                (true, true) => Scope::Delimiters,
                (true, false) => Scope::KeepingTokens,
                (false, _) => Scope::All,
            };
        Some((first.position, scope))
    }

    /// Keeps only the first of the errors that belong to this unit itself.
    fn settle(&mut self, start: &Checkpoint) {
        self.skipped = start.skipped;
        if self.reports.len() == start.reports {
            return;
        }
        let mut has_first = false;
        for mut report in self.reports.split_off(start.reports) {
            let is_echo = !report.is_settled && std::mem::replace(&mut has_first, true);
            if !is_echo || report.error.kind == ErrorKind::LimitExceeded {
                report.is_settled = true;
                self.reports.push(report);
            }
        }
    }

    fn candidates(&self, start: &Checkpoint, error: usize, scope: Scope) -> Vec<Edit> {
        let mut edits = Vec::new();
        let far = start.position.max(error.saturating_sub(FAR));
        // A delimiter lost in the first line may show only after the block that this line opens.
        let first_line = (start.position..far)
            .take(FAR)
            .take_while(|&it| it == start.position || !self.tokens[it].starts_line);
        for position in (far..=error).rev().chain(first_line) {
            let token = self.tokens[position];
            let is_near = error - position <= NEAR;
            let is_real = token.start < token.end;
            let text = &self.text[token.start as usize..token.end as usize];
            let edit = |deletes, inserts| Edit { position, deletes, inserts };
            let may_add = |kind| !is_delimiter(kind) || start.balance.lacks(kind);
            if is_real && is_near {
                let foreign = FOREIGN_WORDS.iter().filter(|(word, _)| *word == text);
                edits.extend(foreign.map(|&(_, kind)| edit(true, Some(kind))));
            }
            if is_real && (!is_delimiter(token.kind) || start.balance.has_surplus(token.kind)) {
                edits.push(edit(true, None));
                let confusions = CONFUSIONS.iter().filter(|(kind, _)| *kind == token.kind);
                let meant = confusions.flat_map(|(_, meant)| *meant).filter(|&&kind| may_add(kind));
                edits.extend(meant.map(|&kind| edit(true, Some(kind))));
            }
            let is_in_reach = |kind: K| {
                is_near || is_delimiter(kind) || kind.is_keyword() && position == start.position
            };
            let insertions = INSERTIONS.iter().filter(|&&kind| may_add(kind) && is_in_reach(kind));
            edits.extend(insertions.map(|&kind| edit(false, Some(kind))));
        }
        edits.retain(|edit| {
            let kind = edit.inserts.unwrap_or(self.tokens[edit.position].kind);
            match scope {
                Scope::Delimiters => is_delimiter(kind),
                Scope::KeepingTokens => {
                    is_delimiter(kind) || !edit.deletes || edit.position == error
                }
                Scope::All => true,
            }
        });
        edits.sort_by_key(|edit| self.implausibility(edit));
        edits
    }

    /// Orders edits that get equally far. Names and literals are seldom typed by accident.
    fn implausibility(&self, edit: &Edit) -> u8 {
        let kind = self.tokens[edit.position].kind;
        match (edit.deletes, edit.inserts) {
            (true, Some(_)) if kind == K::Ident || is_delimiter(kind) => 0,
            (false, Some(inserted)) if is_delimiter(inserted) => 1,
            (true, None) if is_delimiter(kind) => 1,
            (true, Some(_)) => 2,
            (true, None) if kind.is_punctuation() => 3,
            (false, _) => 4,
            (true, None) => 5,
        }
    }

    fn best_edit(
        &mut self,
        start: &Checkpoint,
        error: usize,
        scope: Scope,
        group: &Group,
        step: &dyn Fn(&mut Parser, &Group) -> bool,
    ) -> Option<Edit> {
        let end = (error + HORIZON).min(self.tokens.len() - 1);
        self.repair_fuel = self.repair_fuel.checked_sub(self.position - start.position)?;
        let mut best = None;
        let mut furthest = error + MIN_PROGRESS;
        for edit in self.candidates(start, error, scope) {
            self.repair_fuel =
                self.repair_fuel.checked_sub(error - start.position + MIN_PROGRESS)?;
            let mut tokens = self.tokens[start.position..end].to_vec();
            tokens.push(self.tokens[self.tokens.len() - 1]);
            let mut balance = start.balance;
            edit.make(&mut tokens, start.position, &mut balance);
            let mut trial = Parser::over(self.text, tokens, balance);
            (trial.is_trial, trial.nesting) = (true, self.nesting);
            while step(&mut trial, group) {}
            let stop = trial.failed_at.unwrap_or(trial.position);
            // Lookahead goes wrong just before the place where the tokens are cut off.
            let is_cut_off =
                end < self.tokens.len() - 1 && stop + MIN_PROGRESS >= trial.tokens.len();
            if trial.failed_at.is_none()
                && trial.range().is_empty()
                && !trial.at(K::Eof)
                && group.is_indented()
                && !is_cut_off
            {
                // Ending the whole list here would pass any trial. Layout says where it ends.
                continue;
            }
            let is_complete = trial.failed_at.is_none() && trial.at(group.close);
            if is_cut_off || is_complete && start.position + stop + 1 >= error {
                return Some(edit);
            }
            if start.position + stop > furthest {
                (best, furthest) = (Some(edit), start.position + stop);
            }
        }
        best
    }

    /// Reports and makes the edit, and goes back to `start`.
    fn apply(&mut self, start: &mut Checkpoint, edit: Edit) {
        self.seek(edit.position);
        let error = match (edit.deletes, edit.inserts) {
            (false, Some(kind)) if kind.is_keyword() || kind == K::Pound => {
                self.mismatch(&quoted(kind))
            }
            (false, Some(kind)) => self.expectation(&quoted(kind)),
            (true, Some(kind)) => self.mismatch(&quoted(kind)),
            (_, None) => {
                let message = format!("{} does not belong here", self.describe(self.range()));
                SyntaxError::new(message, self.range())
            }
        };
        self.repairs.push(error);
        self.repair_fuel = self.repair_fuel.saturating_sub(self.tokens.len() / 32);
        edit.make(&mut self.tokens, 0, &mut start.balance);
        self.seek(start.position);
        self.events.truncate(start.events);
        self.reports.truncate(start.reports);
        self.skipped = start.skipped;
        self.balance = start.balance;
    }
}

impl Edit {
    /// `base` is the position of the first of `tokens`.
    fn make(&self, tokens: &mut Vec<Token>, base: usize, balance: &mut Balance) {
        let index = self.position - base;
        let old = tokens[index];
        if self.deletes {
            balance.remove(tokens.remove(index).kind);
            tokens[index].starts_line |= old.starts_line && self.inserts.is_none();
        }
        let Some(kind) = self.inserts else { return };
        balance.add(kind);
        let token = match index.checked_sub(1).map(|previous| tokens[previous]) {
            Some(previous) if !self.deletes && !kind.is_keyword() => {
                Token { kind, starts_line: false, start: previous.end, ..previous }
            }
            _ => Token { kind, end: old.start, ..old },
        };
        tokens.insert(index, token);
    }
}
