//! Patterns with their types, hidden dereferences and constants made explicit.

mod constant;
mod coverage;
mod lower;
mod witness;

pub(crate) use constant::constant_pattern;
pub(crate) use coverage::{Coverage, coverage};
pub(crate) use lower::lower;
use teras_hir::Site;
use teras_hir::store::{BindingId, Mutability};
use teras_ty::Ty;

use crate::body::Constant;

#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    pub ty: Ty,
    pub kind: PatternKind,
    /// The type that its path spells out, and where.
    pub written: Option<(Ty, Site)>,
}

#[derive(Clone, Debug)]
pub(crate) enum PatternKind {
    Wild,
    /// It has an error, and declares these variables.
    Broken(Vec<BindingId>),
    Bind {
        binding: BindingId,
        by_ref: Option<Mutability>,
        inner: Box<Pattern>,
    },
    /// A tuple, struct or union is variant 0. The fields are in the order written.
    Variant {
        index: u32,
        fields: Vec<(u32, Pattern)>,
    },
    Deref(Box<Pattern>),
    /// The ranks of integers, `bool`s or `char`s, both ends included.
    Range {
        low: u128,
        high: u128,
    },
    /// A `str`, a float, or a constant whose structure is not known.
    Equal(Constant),
    /// A range of floats, or one whose ends are known only when the program runs.
    Between {
        low: Option<Constant>,
        high: Option<Constant>,
        is_inclusive: bool,
    },
    Slice {
        prefix: Vec<Pattern>,
        rest: Option<Box<Pattern>>,
        suffix: Vec<Pattern>,
    },
    Or(Vec<Pattern>),
}

impl Pattern {
    pub fn new(ty: Ty, kind: PatternKind) -> Pattern {
        Pattern { ty, kind, written: None }
    }

    /// Visits this pattern and all inside it, in the order in which Rust declares variables: as
    /// written, but the elements after a `..` from the last to the first.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Pattern)) {
        visit(self);
        match &self.kind {
            PatternKind::Wild
            | PatternKind::Broken(_)
            | PatternKind::Range { .. }
            | PatternKind::Equal(_)
            | PatternKind::Between { .. } => {}
            PatternKind::Bind { inner, .. } | PatternKind::Deref(inner) => inner.walk(visit),
            PatternKind::Variant { fields, .. } => {
                fields.iter().for_each(|(_, field)| field.walk(visit));
            }
            PatternKind::Slice { prefix, rest, suffix } => {
                prefix
                    .iter()
                    .chain(rest.as_deref())
                    .chain(suffix.iter().rev())
                    .for_each(|item| item.walk(visit));
            }
            PatternKind::Or(alternatives) => alternatives.iter().for_each(|item| item.walk(visit)),
        }
    }

    /// The variables that it declares, each once, in order of declaration.
    pub fn variables(&self) -> Vec<BindingId> {
        let mut variables = Vec::new();
        self.walk(&mut |pattern| match &pattern.kind {
            PatternKind::Bind { binding, .. } => variables.push(*binding),
            PatternKind::Broken(bindings) => variables.extend(bindings),
            _ => {}
        });
        if variables.len() > 1 {
            let mut seen = rustc_hash::FxHashSet::default();
            variables.retain(|&binding| seen.insert(binding));
        }
        variables
    }

    /// The variable, where the pattern is just one that takes the whole value.
    pub fn as_plain_variable(&self) -> Option<BindingId> {
        match &self.kind {
            PatternKind::Bind { binding, by_ref: None, inner } => {
                matches!(inner.kind, PatternKind::Wild).then_some(*binding)
            }
            _ => None,
        }
    }

    pub fn any(&self, test: impl Fn(&PatternKind) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |pattern| found |= test(&pattern.kind));
        found
    }

    pub fn is_broken(&self) -> bool {
        self.any(|kind| matches!(kind, PatternKind::Broken(_)))
    }
}
