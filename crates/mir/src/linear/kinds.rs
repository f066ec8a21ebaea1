//! Which types are linear, and what the library says of its `unsafe` containers.

use std::cell::RefCell;

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{Db, DefId, LangItem};
use teras_ty::resource::{Form, View};
use teras_ty::{Const, Fold, Predicate, Ty, TyKind, decl, infer, traits};

use crate::body::{Callee, TerminatorKind};
use crate::types::Types;

/// A type with more parts than this grows without end, and is refused when it is compiled.
const MOST_PARTS: usize = 10_000;
const DEEPEST: u32 = 200;
/// The elements of a longer array are not told apart.
const LONGEST_ARRAY: u128 = 64;

/// The argument of a `#[linear(…)]` attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    /// `#[linear]`: a type whose values must be moved on.
    Linear,
    /// A type that owns values of its arguments, although its fields do not show it.
    Owns,
    /// A type that may drop values of its arguments when any of its handles goes.
    Shares,
    /// A function that moves on all that it is given.
    MovesOn,
    /// A function whose result holds nothing.
    Empty,
    /// A method that gives `None` only once its receiver holds nothing.
    Exhausts,
    /// A method that gives `true` only if its receiver holds nothing.
    IsEmpty,
    /// A method that moves all out of its receiver, if its range is `..` or it takes none.
    Drains,
    /// A method that moves all out of its argument and into its receiver.
    Appends,
    /// A function that runs a future to its end.
    Completes,
    Replaces,
    Swaps,
    /// A function that ends a value of its type argument.
    Ends,
    /// A function that ends the resources in its argument.
    Destroys,
    /// A function that makes an `AnyResource` of its argument.
    Erases,
}

pub(super) fn mark(db: &dyn Db, def: DefId) -> Option<Mark> {
    if def.is_resource(db) {
        return Some(Mark::Linear);
    }
    let attr = def.attrs(db).iter().find(|attr| attr.name == "linear")?;
    Some(match attr.arguments.first().map(|word| word.as_str()) {
        None => Mark::Linear,
        Some("owns") => Mark::Owns,
        Some("shares") => Mark::Shares,
        Some("moves_on") => Mark::MovesOn,
        Some("empty") => Mark::Empty,
        Some("exhausts") => Mark::Exhausts,
        Some("is_empty") => Mark::IsEmpty,
        Some("drains") => Mark::Drains,
        Some("appends") => Mark::Appends,
        Some("completes") => Mark::Completes,
        Some("replaces") => Mark::Replaces,
        Some("swaps") => Mark::Swaps,
        Some("ends") => Mark::Ends,
        Some("destroys") => Mark::Destroys,
        Some("erases") => Mark::Erases,
        Some(_) => return None,
    })
}

pub(super) fn is_fn_trait(db: &dyn Db, def: DefId) -> bool {
    matches!(def.as_lang_item(db), Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce))
}

/// Whether a function can run an impl that its type arguments choose.
pub(super) fn has_bounds(db: &dyn Db, def: DefId) -> bool {
    decl::predicates(db, def).iter().any(|predicate| {
        matches!(predicate, Predicate::Trait(bound, _)
            if !is_fn_trait(db, bound.def) && !bound.def.children(db).is_empty())
    })
}

/// Every type here is erased and revealed, in terms of one item's parameters.
pub(super) struct Kinds<'db> {
    pub db: &'db dyn Db,
    pub types: Types<'db>,
    linear: RefCell<FxHashMap<Ty, Option<Ty>>>,
    mentioning: RefCell<FxHashMap<Ty, bool>>,
    sharing: RefCell<FxHashMap<Ty, bool>>,
}

fn remember<V: Copy>(cache: &RefCell<FxHashMap<Ty, V>>, ty: Ty, compute: impl FnOnce() -> V) -> V {
    if let Some(&known) = cache.borrow().get(&ty) {
        return known;
    }
    let value = compute();
    cache.borrow_mut().insert(ty, value);
    value
}

/// The first type that passes `test`, among all that `next` leads to.
fn search(root: Ty, next: impl Fn(Ty) -> Vec<Ty>, mut test: impl FnMut(Ty) -> bool) -> Option<Ty> {
    let mut seen = FxHashSet::default();
    let mut waiting = std::collections::VecDeque::from([root]);
    while let Some(ty) = waiting.pop_front().filter(|_| seen.len() < MOST_PARTS) {
        if ty.depth() < DEEPEST && seen.insert(ty) {
            if test(ty) {
                return Some(ty);
            }
            waiting.extend(next(ty));
        }
    }
    None
}

fn components(ty: Ty) -> Vec<Ty> {
    let mut found = Vec::new();
    ty.map_types(&mut |part| {
        found.push(part);
        part
    });
    found
}

impl<'db> Kinds<'db> {
    pub fn new(db: &'db dyn Db, owner: DefId) -> Kinds<'db> {
        let (linear, mentioning, sharing) = Default::default();
        Kinds { db, types: Types::new(db, owner), linear, mentioning, sharing }
    }

    pub fn reveal<T: Fold>(&self, value: T) -> T {
        traits::reveal(self.db, self.types.owner, value)
    }

    pub fn mark_of(&self, ty: Ty) -> Option<Mark> {
        if let TyKind::Adt(def, _) = ty.kind() { mark(self.db, def) } else { None }
    }

    pub fn is_linear(&self, ty: Ty) -> bool {
        self.linear_part(ty).is_some()
    }

    /// The marked type that makes this one linear.
    pub fn linear_part(&self, ty: Ty) -> Option<Ty> {
        let is_marked = |ty| self.mark_of(ty) == Some(Mark::Linear);
        remember(&self.linear, ty, || search(ty, |ty| self.owned(ty), is_marked))
    }

    /// A marked type in this one that `destroy` cannot end.
    pub fn other_linear_part(&self, ty: Ty) -> Option<Ty> {
        let is_other =
            |ty| self.mark_of(ty) == Some(Mark::Linear) && View::of(self.db, ty).is_none();
        search(ty, |ty| self.owned(ty), is_other)
    }

    /// Whether a value of this type can lead to a linear one, or make or take one.
    pub fn mentions_linear(&self, ty: Ty) -> bool {
        let is_marked = |ty| self.mark_of(ty) == Some(Mark::Linear);
        remember(&self.mentioning, ty, || search(ty, |ty| self.named(ty), is_marked).is_some())
    }

    /// Whether a linear value can be put in through a shared reference.
    pub fn is_filled_when_shared(&self, ty: Ty) -> bool {
        let is_cell = |ty| self.is_lang(ty, LangItem::UnsafeCell) && self.mentions_linear(ty);
        let next = |ty| [self.fields(ty), components(ty)].concat();
        remember(&self.sharing, ty, || search(ty, next, is_cell).is_some())
    }

    /// Whether this type, or what it refers to, would share a linear value among its handles.
    pub fn is_sharer(&self, ty: Ty) -> bool {
        match ty.kind() {
            TyKind::Ref(.., target) => self.is_sharer(target),
            _ => {
                self.mark_of(ty) == Some(Mark::Shares)
                    && components(ty).into_iter().any(|it| self.is_linear(it))
            }
        }
    }

    /// A type within this one that would share a linear value among its handles.
    pub fn sharer(&self, ty: Ty) -> Option<Ty> {
        search(ty, components, |ty| self.mark_of(ty).is_some() && self.is_sharer(ty))
    }

    /// The program's own types with a destructor that are dropped with this one.
    pub fn own_destructors(&self, ty: Ty) -> Vec<Ty> {
        let mut found = Vec::new();
        let next = |ty| {
            if self.mark_of(ty) == Some(Mark::Shares) { components(ty) } else { self.owned(ty) }
        };
        search(ty, next, |ty| {
            found.extend(self.has_own_destructor(ty).then_some(ty));
            false
        });
        found
    }

    pub fn has_own_destructor(&self, ty: Ty) -> bool {
        matches!(ty.kind(), TyKind::Adt(def, _) if !def.is_in_library(self.db))
            && self.types.has_destructor(ty)
    }

    /// Whether its fields do not show what it holds.
    pub fn is_opaque(&self, ty: Ty) -> bool {
        let TyKind::Adt(def, _) = ty.kind() else { return false };
        mark(self.db, def).is_some() && !def.is_resource(self.db)
            || self.types.is_union(ty)
            || self.types.box_content(ty).is_some()
            || def.is_in_library(self.db) && self.types.has_destructor(ty)
    }

    /// The parts of a value that are followed one by one. After a resource's fields comes one that
    /// stands for the resource itself, and that no code can move out.
    pub fn parts(&self, ty: Ty, variant: u32) -> Option<Vec<Ty>> {
        match ty.kind() {
            _ if let Some(content) = self.types.box_content(ty) => Some(vec![content]),
            TyKind::Adt(def, _) if def.is_resource(self.db) => {
                Some([self.fields(ty), vec![Form::Any.with(self.db, &[Ty::unit()])]].concat())
            }
            TyKind::Array(element, Const::Value(length @ ..=LONGEST_ARRAY)) => {
                Some(vec![element; length as usize])
            }
            TyKind::Adt(..) | TyKind::Tuple(_) | TyKind::Closure(..) if !self.is_opaque(ty) => {
                Some(
                    self.types
                        .fields(ty, variant)
                        .iter()
                        .map(|&field| self.reveal(field))
                        .collect(),
                )
            }
            _ => None,
        }
    }

    pub fn is_lang(&self, ty: Ty, item: LangItem) -> bool {
        matches!(ty.kind(), TyKind::Adt(def, _) if def.as_lang_item(self.db) == Some(item))
    }

    /// Whether it is the future of `async` code, which holds nothing once it has run to its end.
    pub fn is_task(&self, ty: Ty) -> bool {
        if self.is_lang(ty, LangItem::Pin) || self.types.box_content(ty).is_some() {
            return components(ty).first().is_some_and(|&inner| self.is_task(inner));
        }
        self.is_lang(ty, LangItem::AsyncBlock)
    }

    /// The variables of `async` code that awaits, which its future holds meanwhile.
    fn suspended(&self, future: Ty) -> Vec<Ty> {
        let body = components(future).first().map(|body| body.kind());
        let Some(TyKind::Closure(id, args)) =
            body.filter(|_| self.is_lang(future, LangItem::AsyncBlock))
        else {
            return Vec::new();
        };
        let code = super::calls::Code { def: id.owner, closure: Some(id.expr), args };
        let awaits = |kind: &TerminatorKind| matches!(kind, TerminatorKind::Call { callee: Callee::Item { def, .. }, .. } if def.as_lang_item(self.db) == Some(LangItem::Await));
        let draft = code
            .draft(self.db)
            .filter(|draft| draft.body.blocks.values().any(|block| awaits(&block.terminator.kind)));
        let locals = draft.into_iter().flat_map(|draft| draft.body.locals.values());
        locals.map(|local| self.reveal(local.ty.substitute(&args))).collect()
    }

    fn fields(&self, ty: Ty) -> Vec<Ty> {
        let variants = 0..self.types.variant_count(ty);
        variants
            .flat_map(|variant| self.types.fields(ty, variant))
            .map(|&field| self.reveal(field))
            .collect()
    }

    fn owned(&self, ty: Ty) -> Vec<Ty> {
        match (ty.kind(), self.mark_of(ty)) {
            (_, Some(Mark::Shares)) | (TyKind::Array(_, Const::Value(0)), _) => Vec::new(),
            (TyKind::Array(..) | TyKind::Slice(_), _) | (_, Some(Mark::Owns)) => components(ty),
            // The library's containers say in a `PhantomData` what they own through a pointer.
            (TyKind::Adt(def, _), _) if def.is_in_library(self.db) && self.is_opaque(ty) => {
                let is_phantom = |field| self.is_lang(field, LangItem::PhantomData);
                let fields = self.fields(ty).into_iter();
                fields
                    .flat_map(
                        |field| if is_phantom(field) { components(field) } else { vec![field] },
                    )
                    .chain(self.suspended(ty))
                    .collect()
            }
            _ => self.fields(ty),
        }
    }

    fn named(&self, ty: Ty) -> Vec<Ty> {
        let db = self.db;
        let (sig, args) = match ty.kind() {
            TyKind::Adt(def, _) if def.is_in_library(db) => {
                return [components(ty), self.suspended(ty)].concat();
            }
            TyKind::FnDef(def, args) => (Some(decl::fn_sig(db, def)), args),
            TyKind::Closure(id, args) => {
                (infer::infer(db, id.owner).closures.get(&id.expr).map(|closure| closure.sig), args)
            }
            _ => return [self.fields(ty), components(ty)].concat(),
        };
        let sig = sig.map(|sig| self.reveal(Ty::new(TyKind::FnPtr(sig)).erase().substitute(&args)));
        [self.fields(ty), components(ty), sig.into_iter().collect()].concat()
    }
}
