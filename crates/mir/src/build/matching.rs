//! `match`, `if let` and the patterns of `let` and parameters, with their checks for coverage.

use teras_hir::store::{Arm, ExprId, Mutability, PatId};
use teras_hir::{Code, Diagnostic, Node, Site};
use teras_ty::{Fold, IntTy, Ty};

use super::Builder;
use super::decision::{Alternative, Bound, Candidate};
use super::guard::TestedPlaces;
use super::scope::{ScopeKind, Target};
use super::value::Value;
use crate::body::*;
use crate::pattern::{self, Coverage, Pattern, PatternKind};
use crate::types;

/// An alternative of an arm's pattern, from the point where it has matched.
struct Entry {
    matched: BlockId,
    resumed: Option<BlockId>,
    bindings: Vec<Bound>,
}

impl<'a> Builder<'a> {
    /// The place that patterns look at.
    pub(super) fn scrutinee(&mut self, value: Value<'a>) -> Place {
        let place = self.place(value);
        if self.is_place(value) {
            self.emit(StatementKind::Mention(place.clone()), self.site(value));
        }
        place
    }

    pub(super) fn match_arms(
        &mut self,
        target: Local,
        expr: ExprId,
        scrutinee: ExprId,
        arms: &[Arm],
    ) {
        let scrutinee = self.value(scrutinee);
        let (ty, site) = (self.ty(scrutinee), self.site(scrutinee));
        let place = self.scrutinee(scrutinee);
        let patterns: Vec<Pattern> =
            arms.iter().map(|arm| pattern::lower(self.cx, arm.pat, ty)).collect();
        patterns.iter().for_each(|pattern| self.note_pattern(pattern, Some(&place)));
        self.check_arms(expr, site, ty, &place, arms, &patterns);
        if arms.is_empty() {
            // That it has no value is learnt by looking at it.
            self.borrow(place.clone(), Mutability::Shared, site);
        }

        let has_guards = arms.iter().any(|arm| arm.guard.is_some());
        let mut tested = TestedPlaces::default();
        let (mut candidates, mut entries) = (Vec::new(), Vec::new());
        for (arm, pattern) in arms.iter().zip(&patterns) {
            let mut own = Vec::new();
            for Alternative { tests, bindings } in self.alternatives(pattern, &place, site) {
                if has_guards {
                    tested.add(&tests);
                }
                let (matched, resumed) = (self.new_block(), arm.guard.map(|_| self.new_block()));
                candidates.push(Candidate { tests, matched, resumed });
                own.push(Entry { matched, resumed, bindings });
            }
            entries.push(own);
        }
        let starts: Vec<BlockId> = candidates.iter().map(|candidate| candidate.matched).collect();
        self.imagine_edges(&starts, site);
        let mut later_starts = starts.into_iter().skip(1);
        let (join, impossible) = (self.new_block(), self.new_block());
        // With an error, an arm may be missing, and what follows the match must stay in view.
        self.decide(
            candidates,
            if self.cx.is_broken() && arms.is_empty() { join } else { impossible },
            site,
        );

        let depth = self.scope_depth();
        for ((arm, pattern), entries) in arms.iter().zip(&patterns).zip(entries) {
            // The temporaries of a guard's `let` last through the arm.
            let has_let = arm.guard.is_some_and(|guard| self.has_let(guard));
            let kind = if has_let { ScopeKind::Temporaries } else { ScopeKind::Variables };
            let scope = self.push_scope(kind, arm.body);
            self.schedule_variables(scope, pattern);
            let body = self.new_block();
            for Entry { matched, resumed, bindings } in entries {
                let next_start = later_starts.next();
                self.current = matched;
                match arm.guard.zip(resumed) {
                    Some((guard, resumed)) => {
                        let refused =
                            Target { block: self.after_guard(resumed, next_start, site), depth };
                        self.bind_guarded(bindings, guard, refused, &tested, site);
                    }
                    None => self.bind_all(bindings, site),
                }
                self.goto(body, site);
            }
            self.current = body;
            self.evaluate_in_own_scope(target, arm.body);
            self.pop_scope();
            self.goto(join, site);
        }
        self.current = join;
        self.note_format_args(target, expr, scrutinee.expr, &place);
    }

    /// Goes on in a new block. As far as the checks can tell, control may also go to any of `others`.
    fn imagine_edges(&mut self, others: &[BlockId], site: Site) {
        let otherwise = self.new_block();
        let never = Constant::Scalar(u128::from(u32::MAX));
        let value = Operand::constant(never, types::integer(IntTy::U32), site);
        let cases = (0..).zip(others.iter().copied()).collect();
        self.terminate(TerminatorKind::Switch { value, cases, otherwise }, site);
        self.imaginary_edges.push(self.current);
        self.current = otherwise;
    }

    /// Where a failed guard goes: on with the search, and in imagination to the next alternative.
    fn after_guard(&mut self, resumed: BlockId, next: Option<BlockId>, site: Site) -> BlockId {
        let block = self.new_block();
        let outer = std::mem::replace(&mut self.current, block);
        self.imagine_edges(next.as_slice(), site);
        self.goto(resumed, site);
        self.current = outer;
        block
    }

    /// `if let`: goes on with the variables bound, or to `refused`.
    pub(super) fn bind_or_else(&mut self, pat: PatId, value: ExprId, refused: BlockId) -> Pattern {
        let value = self.value(value);
        let pattern = pattern::lower(self.cx, pat, self.ty(value));
        let place = self.scrutinee(value);
        self.bind_refutable(&pattern, place, self.site(value), refused);
        pattern
    }

    pub(super) fn bind_refutable(
        &mut self,
        pattern: &Pattern,
        place: Place,
        site: Site,
        refused: BlockId,
    ) {
        self.note_pattern(pattern, Some(&place));
        let (mut candidates, mut entries) = (Vec::new(), Vec::new());
        for Alternative { tests, bindings } in self.alternatives(pattern, &place, site) {
            let matched = self.new_block();
            candidates.push(Candidate { tests, matched, resumed: None });
            entries.push((matched, bindings));
        }
        let later = entries.iter().skip(1).map(|entry| entry.0);
        self.imagine_edges(&Vec::from_iter(later.chain([refused])), site);
        self.decide(candidates, refused, site);
        let join = self.new_block();
        for (matched, bindings) in entries {
            self.current = matched;
            self.bind_all(bindings, site);
            self.goto(join, site);
        }
        self.current = join;
    }

    pub(super) fn bind_irrefutable(
        &mut self,
        pat: PatId,
        pattern: &Pattern,
        place: Place,
        site: Site,
    ) {
        self.require_irrefutable(pat, pattern, is_owned(&place));
        let mut alternatives = self.alternatives(pattern, &place, site);
        if alternatives.iter().skip(1).all(|other| other.bindings.is_empty()) {
            self.note_pattern(pattern, Some(&place));
            alternatives.truncate(1);
            alternatives.into_iter().for_each(|only| self.bind_all(only.bindings, site));
        } else {
            let impossible = self.new_block();
            self.bind_refutable(pattern, place, site, impossible);
        }
    }

    /// `site` is that of the value that is taken apart.
    pub(super) fn bind_all(&mut self, bindings: Vec<Bound>, site: Site) {
        for Bound { binding, by_ref, place } in bindings {
            let value = match (place, by_ref) {
                (Some(place), Some(mutability)) => Rvalue::Borrow(mutability.into(), place),
                (Some(place), None) => Rvalue::Use(self.consume(place, site)),
                (None, _) => Rvalue::Unknown,
            };
            self.initialize(binding, value);
        }
    }

    fn coverage(
        &self,
        ty: Ty,
        is_owned: bool,
        arms: &[(&Pattern, bool)],
        site: Site,
    ) -> Option<Coverage> {
        if ty.has_error() || self.cx.has_syntax_error || arms.iter().any(|arm| arm.0.is_broken()) {
            return None;
        }
        let coverage = pattern::coverage(&self.cx.types, ty, is_owned, arms);
        if coverage.is_none() {
            let message = "these patterns are too complex to check for missing cases";
            let help = "match the value in several smaller steps";
            self.cx.report(Diagnostic::error(Code::LimitExceeded, site, message).with_help(help));
        }
        coverage
    }

    pub(super) fn require_irrefutable(&self, pat: PatId, pattern: &Pattern, is_owned: bool) {
        let may_fail = pattern.any(|kind| {
            !matches!(kind, PatternKind::Wild | PatternKind::Bind { .. } | PatternKind::Deref(_))
        });
        let site = self.cx.site(Node::Pat(pat));
        if may_fail
            && let Some(Coverage { missing, .. }) =
                self.coverage(pattern.ty, is_owned, &[(pattern, false)], site)
            && !missing.is_empty()
        {
            let message =
                format!("this pattern must always match, but it misses {}", list(&missing));
            let label = format!("the value has type `{}`", pattern.ty.display(self.cx.db));
            let help = "say what happens otherwise, with `let … else`, `if let` or `match`";
            self.cx.report(
                Diagnostic::error(Code::NonExhaustive, site, message)
                    .with_label(label)
                    .with_help(help),
            );
        }
    }

    fn check_arms(
        &self,
        expr: ExprId,
        site: Site,
        ty: Ty,
        place: &Place,
        arms: &[Arm],
        patterns: &[Pattern],
    ) {
        let rows: Vec<_> = patterns
            .iter()
            .zip(arms)
            .map(|(pattern, arm)| (pattern, arm.guard.is_some()))
            .collect();
        let Some(Coverage { missing, is_reachable }) =
            self.coverage(ty, is_owned(place), &rows, site)
        else {
            return;
        };
        let is_desugared = self.cx.store.desugared.contains_idx(expr);
        if !missing.is_empty() {
            // The user's part of a `for` loop is the pattern in its `Some` arm.
            let items: Option<Vec<String>> = missing
                .iter()
                .map(|text| Some(text.strip_prefix("Some(")?.strip_suffix(')')?.to_string()))
                .collect();
            self.cx.report(match items.filter(|_| is_desugared) {
                Some(items) => self.refutable_loop_pattern(arms, &items, site),
                None => self.missing_arms(ty, arms, &missing, site),
            });
        }
        if is_desugared {
            return;
        }
        let catch_all = rows.iter().position(|&(pattern, has_guard)| {
            !has_guard
                && (pattern.as_plain_variable().is_some()
                    || matches!(pattern.kind, PatternKind::Wild))
        });
        for (position, arm) in
            arms.iter().enumerate().filter(|&(position, _)| !is_reachable[position])
        {
            let site = self.cx.site(Node::Pat(arm.pat));
            let mut warning =
                Diagnostic::warning(Code::UnreachablePattern, site, "this arm can never be taken")
                    .with_label("the arms above match every value that it would");
            if let Some(earlier) = catch_all.filter(|&earlier| earlier < position) {
                let site = self.cx.site(Node::Pat(arms[earlier].pat));
                warning = warning.with_related(site, "this pattern matches any value");
            }
            self.cx.report(warning);
        }
    }

    fn missing_arms(&self, ty: Ty, arms: &[Arm], missing: &[String], site: Site) -> Diagnostic {
        let ty_name = ty.display(self.cx.db);
        let is_anything = missing == ["_"];
        let message = match is_anything {
            true => format!("this `match` does not cover every `{ty_name}`"),
            false => format!("this `match` does not cover {}", list(missing)),
        };
        let mut help = match missing {
            _ if is_anything => "add a last arm `_ => …`".to_string(),
            [only] => format!("add an arm `{only} => …`"),
            _ => "add an arm for each, or a last arm `_ => …`".to_string(),
        };
        if arms.iter().any(|arm| arm.guard.is_some()) {
            help.push_str("; an arm with a guard does not count, since the guard may be false");
        }
        let error = Diagnostic::error(Code::NonExhaustive, site, message);
        error.with_label(format!("this has type `{ty_name}`")).with_help(help)
    }

    fn refutable_loop_pattern(
        &self,
        arms: &[Arm],
        missing: &[String],
        fallback: Site,
    ) -> Diagnostic {
        let item = arms.iter().find_map(|arm| match &self.cx.store.pats[arm.pat] {
            teras_hir::store::Pat::TupleStruct { items, .. } => items.first().copied(),
            _ => None,
        });
        let site = item.map_or(fallback, |item| self.cx.site(Node::Pat(item)));
        let message =
            format!("this pattern must match every item, but it misses {}", list(missing));
        Diagnostic::error(Code::NonExhaustive, site, message)
            .with_help("name the item, and take it apart inside the loop with `if let` or `match`")
    }
}

fn is_owned(place: &Place) -> bool {
    place.projections.iter().all(|step| step.kind != ProjectionKind::Deref)
}

/// "`A`, `B` and `C`".
fn list(patterns: &[String]) -> String {
    const SHOWN: usize = 5;
    let mut names: Vec<String> =
        patterns.iter().take(SHOWN).map(|text| format!("`{text}`")).collect();
    if patterns.len() > SHOWN {
        names.push("more".to_string());
    }
    match names.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => names.concat(),
    }
}
