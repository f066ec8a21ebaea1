//! Decides which of several patterns matches.
//!
//! Each pattern is flattened to a list of tests. Neighbours that switch on the same place share one
//! `Switch`, and whatever fails goes on to the first pattern after that group. No test is emitted
//! twice, so the code is as large as the patterns.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use teras_hir::store::{BinaryOp, BindingId, Mutability};
use teras_hir::{Code, Diagnostic, LangItem, Site};
use teras_ty::{IntTy, Ty, TyKind};

use super::Builder;
use crate::body::*;
use crate::pattern::{Pattern, PatternKind};
use crate::scalar::Domain;
use crate::types;

/// Or-patterns that bind variables multiply out; this bounds the product in one pattern.
const MAX_ALTERNATIVES: usize = 4096;

/// One way for a pattern to match.
#[derive(Clone, Default)]
pub(super) struct Alternative {
    /// A test of a place comes before the tests of its parts.
    pub tests: VecDeque<Test>,
    pub bindings: Vec<Bound>,
}

#[derive(Clone)]
pub(super) struct Bound {
    pub binding: BindingId,
    pub by_ref: Option<Mutability>,
    /// `None` in a pattern with an error.
    pub place: Option<Place>,
}

#[derive(Clone)]
pub(super) struct Test {
    pub place: Place,
    pub kind: TestKind,
}

#[derive(Clone)]
pub(super) enum TestKind {
    Case(Subject, u128),
    /// The subject stands on the left.
    Compare(Subject, BinaryOp, Constant),
    /// Equality that a function decides.
    Equal(Constant),
    /// Alternatives that bind nothing.
    Any(Vec<VecDeque<Test>>),
    /// The pattern has an error, so it may or may not match.
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Value,
    Variant,
    Length,
}

pub(super) struct Candidate {
    pub tests: VecDeque<Test>,
    pub matched: BlockId,
    /// Where its guard goes on failure, for the search to go on from.
    pub resumed: Option<BlockId>,
}

struct Task {
    start: BlockId,
    candidates: VecDeque<Candidate>,
    failure: BlockId,
}

impl Builder<'_> {
    pub(super) fn alternatives(
        &self,
        pattern: &Pattern,
        place: &Place,
        site: Site,
    ) -> Vec<Alternative> {
        let mut alternatives = vec![Alternative::default()];
        self.flatten(pattern, place.clone(), &mut alternatives, true, site);
        alternatives
    }

    /// Adds what `pattern` tests and binds to each of `all`.
    fn flatten(
        &self,
        pattern: &Pattern,
        place: Place,
        all: &mut Vec<Alternative>,
        is_top: bool,
        site: Site,
    ) {
        let test = |all: &mut Vec<Alternative>, kind: TestKind| {
            let test = Test { place: place.clone(), kind };
            all.iter_mut().for_each(|alternative| alternative.tests.push_back(test.clone()));
        };
        let bind = |all: &mut Vec<Alternative>, bound: Bound| {
            all.iter_mut().for_each(|alternative| alternative.bindings.push(bound.clone()));
        };
        let part = |all: &mut Vec<Alternative>, kind, inner: &Pattern| {
            self.flatten(inner, place.clone().project(kind, inner.ty), all, false, site);
        };
        let compare = |op, constant| TestKind::Compare(Subject::Value, op, constant);
        match &pattern.kind {
            PatternKind::Wild => {}
            PatternKind::Broken(bindings) => {
                test(all, TestKind::Unknown);
                bindings
                    .iter()
                    .for_each(|&binding| bind(all, Bound { binding, by_ref: None, place: None }));
            }
            PatternKind::Bind { binding, by_ref, inner } => {
                // A part is copied out before the whole is moved.
                self.flatten(inner, place.clone(), all, false, site);
                bind(all, Bound { binding: *binding, by_ref: *by_ref, place: Some(place.clone()) });
            }
            PatternKind::Variant { index: variant, fields } => {
                if self.cx.types.variant_count(pattern.ty) > 1 {
                    test(all, TestKind::Case(Subject::Variant, u128::from(*variant)));
                }
                for (index, field) in fields {
                    part(all, ProjectionKind::Field { variant: *variant, index: *index }, field);
                }
            }
            PatternKind::Deref(inner) => part(all, ProjectionKind::Deref, inner),
            PatternKind::Range { low, high } => {
                let Some(domain) = Domain::of(pattern.ty) else { return };
                let (low, high) = ((*low).max(domain.min), (*high).min(domain.max));
                if low == high {
                    return test(all, TestKind::Case(Subject::Value, domain.bits(low)));
                }
                if low > domain.min {
                    test(all, compare(BinaryOp::Ge, Constant::Scalar(domain.bits(low))));
                }
                if high < domain.max {
                    test(all, compare(BinaryOp::Le, Constant::Scalar(domain.bits(high))));
                }
            }
            PatternKind::Equal(constant) => {
                let is_scalar = Domain::of(pattern.ty).is_some()
                    || matches!(pattern.ty.kind(), TyKind::Float(_));
                match is_scalar {
                    true => test(all, compare(BinaryOp::Eq, constant.clone())),
                    false => test(all, TestKind::Equal(constant.clone())),
                }
            }
            PatternKind::Between { low, high, is_inclusive } => {
                let below = if *is_inclusive { BinaryOp::Le } else { BinaryOp::Lt };
                low.iter().for_each(|low| test(all, compare(BinaryOp::Ge, low.clone())));
                high.iter().for_each(|high| test(all, compare(below, high.clone())));
            }
            PatternKind::Slice { prefix, rest, suffix } => {
                let (from, trim) = (prefix.len() as u64, suffix.len() as u64);
                let named = u128::from(from + trim);
                match (pattern.ty.kind(), rest) {
                    (TyKind::Array(..), _) => {}
                    (_, None) => test(all, TestKind::Case(Subject::Length, named)),
                    (_, Some(_)) if named == 0 => {}
                    (_, Some(_)) => {
                        test(
                            all,
                            TestKind::Compare(
                                Subject::Length,
                                BinaryOp::Ge,
                                Constant::Scalar(named),
                            ),
                        );
                    }
                }
                for (offset, item) in (0..).zip(prefix) {
                    part(all, ProjectionKind::ConstantIndex { offset, from_end: false }, item);
                }
                rest.iter()
                    .for_each(|rest| part(all, ProjectionKind::Subslice { from, trim }, rest));
                for (back, item) in (1..=trim).rev().zip(suffix) {
                    let (offset, from_end) = match types::array_len(pattern.ty) {
                        Some(len) => (len - back, false),
                        None => (back, true),
                    };
                    part(all, ProjectionKind::ConstantIndex { offset, from_end }, item);
                }
            }
            PatternKind::Or(items) => {
                let mut options = Vec::new();
                for item in items {
                    let mut own = vec![Alternative::default()];
                    self.flatten(item, place.clone(), &mut own, is_top, site);
                    options.extend(own);
                }
                if is_top {
                    *all = options;
                } else if options.iter().all(|option| option.bindings.is_empty()) {
                    test(
                        all,
                        TestKind::Any(options.into_iter().map(|option| option.tests).collect()),
                    );
                } else {
                    self.multiply(all, options, site);
                }
            }
        }
    }

    fn multiply(&self, all: &mut Vec<Alternative>, mut options: Vec<Alternative>, site: Site) {
        if all.len() * options.len() > MAX_ALTERNATIVES {
            let message = format!("a pattern here matches in more than {MAX_ALTERNATIVES} ways");
            let help = "take the value apart in several steps";
            self.cx.report(Diagnostic::error(Code::LimitExceeded, site, message).with_help(help));
            options.truncate(1);
        }
        let combine = |first: &Alternative, second: &Alternative| Alternative {
            tests: first.tests.iter().chain(&second.tests).cloned().collect(),
            bindings: [&first.bindings[..], &second.bindings].concat(),
        };
        *all = all
            .iter()
            .flat_map(|first| options.iter().map(|second| combine(first, second)))
            .collect();
    }

    /// Ends the current block with the tests that lead to the first candidate that matches.
    pub(super) fn decide(&mut self, candidates: Vec<Candidate>, failure: BlockId, site: Site) {
        let mut tasks = vec![Task { start: self.current, candidates: candidates.into(), failure }];
        while let Some(Task { start, mut candidates, failure }) = tasks.pop() {
            self.current = start;
            let Some(mut first) = candidates.pop_front() else {
                self.goto(failure, site);
                continue;
            };
            let Some(Test { place, kind }) = first.tests.pop_front() else {
                self.goto(first.matched, site);
                tasks.extend(first.resumed.map(|start| Task { start, candidates, failure }));
                continue;
            };
            let failed = self.new_block();
            if let TestKind::Case(subject, case) = kind {
                let mut group = vec![(case, first)];
                while let Some(case) =
                    candidates.front_mut().and_then(|it| take_case(it, &place, subject))
                {
                    group.extend(candidates.pop_front().map(|candidate| (case, candidate)));
                }
                tasks.extend(self.switch(place, subject, group, failed, site));
            } else {
                let passed = self.new_block();
                tasks.extend(self.test(place, kind, passed, failed, site));
                tasks.push(Task { start: passed, candidates: [first].into(), failure: failed });
            }
            tasks.push(Task { start: failed, candidates, failure });
        }
    }

    fn switch(
        &mut self,
        place: Place,
        subject: Subject,
        group: Vec<(u128, Candidate)>,
        failure: BlockId,
        site: Site,
    ) -> Vec<Task> {
        let (mut cases, mut tasks) = (Vec::new(), Vec::<Task>::new());
        let mut positions = FxHashMap::default();
        for (case, candidate) in group {
            let position = *positions.entry(case).or_insert_with(|| {
                let start = self.new_block();
                cases.push((case, start));
                tasks.push(Task { start, candidates: VecDeque::new(), failure });
                tasks.len() - 1
            });
            tasks[position].candidates.push_back(candidate);
        }
        let ty = self.place_ty(&place);
        let is_complete = match subject {
            Subject::Variant => cases.len() == self.cx.types.variant_count(ty) as usize,
            Subject::Value => ty.kind() == TyKind::Bool && cases.len() == 2,
            Subject::Length => false,
        };
        let otherwise = if is_complete { self.new_block() } else { failure };
        let (value, _) = self.read_subject(place, subject, site);
        self.terminate(TerminatorKind::Switch { value, cases, otherwise }, site);
        tasks
    }

    fn read_subject(&mut self, place: Place, subject: Subject, site: Site) -> (Operand, Ty) {
        let (value, int) = match subject {
            Subject::Value => return (Operand::copied(place.clone(), site), self.place_ty(&place)),
            Subject::Variant => (Rvalue::VariantIndex(place), IntTy::U32),
            Subject::Length => (Rvalue::Len(place), IntTy::Usize),
        };
        let ty = types::integer(int);
        (Operand::moved(self.compute(value, ty, site), site), ty)
    }

    fn test(
        &mut self,
        place: Place,
        kind: TestKind,
        passed: BlockId,
        failed: BlockId,
        site: Site,
    ) -> Option<Task> {
        let outcome = self.temporary(types::boolean(), site);
        match kind {
            TestKind::Any(options) => {
                let candidate = |tests| Candidate { tests, matched: passed, resumed: None };
                let candidates = options.into_iter().map(candidate).collect();
                return Some(Task { start: self.current, candidates, failure: failed });
            }
            TestKind::Case(subject, case) => {
                self.compare(outcome, place, subject, BinaryOp::Eq, Constant::Scalar(case), site);
            }
            TestKind::Compare(subject, op, constant) => {
                self.compare(outcome, place, subject, op, constant, site);
            }
            TestKind::Equal(constant) => self.call_equality(outcome, place, constant, site),
            TestKind::Unknown => self.assign_unknown(outcome, site),
        }
        self.switch_on_bool(Operand::moved(outcome, site), passed, failed);
        None
    }

    fn compare(
        &mut self,
        outcome: Local,
        place: Place,
        subject: Subject,
        op: BinaryOp,
        with: Constant,
        site: Site,
    ) {
        let (value, ty) = self.read_subject(place, subject, site);
        self.assign(outcome, Rvalue::Binary(op, value, Operand::constant(with, ty, site)), site);
    }

    fn call_equality(&mut self, outcome: Local, place: Place, constant: Constant, site: Site) {
        let ty = self.place_ty(&place);
        let (function, expected) = if let Constant::Str(_) = constant {
            let text = Operand::constant(constant, types::reference(Mutability::Shared, ty), site);
            (teras_hir::lang_item(self.cx.db, LangItem::StrEq), text)
        } else {
            let holder = self.compute(Rvalue::Use(Operand::constant(constant, ty, site)), ty, site);
            self.body.locals[holder].kind = LocalKind::Promoted;
            let expected = self.borrow(holder.into(), Mutability::Shared, site);
            (self.trait_method(LangItem::PartialEq, "eq"), expected)
        };
        let Some(function) = function else { return self.assign_unknown(outcome, site) };
        let actual = self.borrow(place, Mutability::Shared, site);
        self.call(outcome, self.library_callee(function, &[ty, ty]), vec![actual, expected], site);
    }
}

/// Removes the candidate's switch on this subject, if it has one, and gives its case.
fn take_case(candidate: &mut Candidate, place: &Place, subject: Subject) -> Option<u128> {
    let (position, case) =
        candidate.tests.iter().enumerate().find_map(|(position, test)| match test.kind {
            TestKind::Case(own, case) if own == subject && test.place == *place => {
                Some((position, case))
            }
            _ => None,
        })?;
    candidate.tests.remove(position);
    Some(case)
}
