//! How a type holds its parameters, which decides their variance and what a label on it covers.

use rustc_hash::FxHashMap;
use teras_hir::signature::ParamKind;
use teras_hir::store::Mutability;
use teras_hir::{Db, DefId, DefKind, LangItem};
use teras_ty::level::TaintSource;
use teras_ty::{Arg, Args, Fold, Level, Predicate, Row, Ty, TyKind, decl, traits};

/// The ways in which a position is reached from the outside of a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reach(u8);

impl Reach {
    pub const OWNED: Reach = Reach(1);
    /// Through a shared reference.
    pub const LENT: Reach = Reach(2);
    /// Through a mutable reference.
    pub const MUTABLE: Reach = Reach(4);
    /// Inside shared state.
    pub const CELL: Reach = Reach(8);
    /// As a function's parameter.
    pub const ACCEPTED: Reach = Reach(16);
    /// As a function's result.
    pub const RETURNED: Reach = Reach(32);
    /// As an argument of a trait or of an associated type.
    pub const TRAIT: Reach = Reach(64);
    /// Inside an `impl Trait`.
    pub const HIDDEN: Reach = Reach(128);

    pub const fn or(self, other: Reach) -> Reach {
        Reach(self.0 | other.0)
    }

    pub fn has(self, any_of: Reach) -> bool {
        self.0 & any_of.0 != 0
    }

    fn is_within(self, all_of: Reach) -> bool {
        self.0 & !all_of.0 == 0
    }

    pub fn is_covariant(self) -> bool {
        self.is_within(Reach::OWNED.or(Reach::LENT).or(Reach::RETURNED))
    }

    pub fn is_contravariant(self) -> bool {
        self == Reach::ACCEPTED
    }

    /// The reach of what `inner` reaches from a position that `self` reaches.
    pub fn then(self, inner: Reach) -> Reach {
        let ways = |reach: Reach| (0..8).map(|bit| Reach(1 << bit)).filter(move |r| reach.has(*r));
        let pairs = ways(self).flat_map(|outer| ways(inner).map(move |inner| (outer, inner)));
        pairs.fold(Reach::default(), |all, (outer, inner)| all.or(outer.then_one(inner)))
    }

    fn then_one(self, inner: Reach) -> Reach {
        match (self, inner) {
            (Reach::OWNED, any) | (any, Reach::OWNED) => any,
            (Reach::CELL, _) | (_, Reach::CELL) => Reach::CELL,
            (Reach::TRAIT, _) | (_, Reach::TRAIT) => Reach::TRAIT,
            (Reach::LENT, any) | (any, Reach::LENT) => any,
            (Reach::MUTABLE, Reach::MUTABLE | Reach::HIDDEN) => Reach::MUTABLE,
            (Reach::ACCEPTED, Reach::ACCEPTED) | (Reach::RETURNED, Reach::RETURNED) => {
                Reach::RETURNED
            }
            (Reach::ACCEPTED, Reach::RETURNED) | (Reach::RETURNED, Reach::ACCEPTED) => {
                Reach::ACCEPTED
            }
            _ => Reach::TRAIT,
        }
    }
}

/// What the fields of a struct, enum or union hold, at any depth.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Contents {
    pub params: Vec<Reach>,
    /// A mutable reference.
    pub lends: bool,
    /// Shared state.
    pub shares: bool,
    /// A written level or taint.
    pub has_labels: bool,
    /// A destructor that has a mutable reference to write through.
    pub destructor_writes: bool,
    /// A destructor that can see a parameter's data through a bound.
    pub destructor_has_bounds: bool,
    /// A destructor from outside the library.
    pub has_own_destructor: bool,
    /// One bit for each parameter that stands in an `#[exact]` type, such as `Secret`.
    pub exact_params: u64,
}

#[salsa::tracked]
pub fn contents(db: &dyn Db, adt: DefId) -> Contents {
    let mut survey = Survey::new(db, adt);
    survey.contents_of(adt);
    survey.settle();
    let mut contents = survey.known.remove(&adt).unwrap_or_default();
    for (reach, param) in contents.params.iter_mut().zip(&decl::generics(db, adt).params) {
        // A parameter that no field uses is a marker, and must not drift.
        if *reach == Reach::default() {
            *reach = if param.kind == ParamKind::Type { Reach::OWNED } else { Reach::TRAIT };
        }
    }
    contents
}

/// Whether a method of the trait has one of the trait's types inside shared state.
#[salsa::tracked(returns(copy))]
pub fn trait_shares_its_types(db: &dyn Db, trait_def: DefId) -> bool {
    let own_params = decl::generics(db, trait_def).params.len();
    let methods = trait_def.children(db).iter().filter(|item| item.kind(db) == DefKind::Function);
    !trait_def.is_in_library(db)
        && methods.into_iter().any(|&method| {
            let sig = decl::fn_sig(db, method);
            let mut survey = Survey::new(db, method);
            let mut found = blank(db, method);
            for _ in 0..2 {
                survey.settle();
                for &ty in sig.params.iter().chain([&sig.result]) {
                    survey.visit(ty, Reach::OWNED, &mut found);
                }
            }
            found.params.iter().take(own_params).any(|reach| reach.has(Reach::CELL))
        })
}

/// Whether a trait, like `Default`, has no way to be given a value of its type.
#[salsa::tracked(returns(copy))]
pub fn only_makes_values(db: &dyn Db, trait_def: DefId) -> bool {
    let takes_nothing = |item: &DefId| match item.kind(db) {
        DefKind::Function => {
            let sig = decl::fn_sig(db, *item);
            sig.params.is_empty() && matches!(sig.result.kind(), TyKind::Param(_))
        }
        _ => false,
    };
    decl::generics(db, trait_def).params.len() == 1
        && !trait_def.children(db).is_empty()
        && trait_def.children(db).iter().all(takes_nothing)
}

fn blank(db: &dyn Db, def: DefId) -> Contents {
    let params = vec![Reach::default(); decl::generics(db, def).params.len()];
    Contents { params, ..Contents::default() }
}

/// A fixed point over the types that one type mentions, since they may mention it in turn.
struct Survey<'db> {
    db: &'db dyn Db,
    root: DefId,
    order: Vec<DefId>,
    known: FxHashMap<DefId, Contents>,
}

impl<'db> Survey<'db> {
    fn new(db: &'db dyn Db, root: DefId) -> Survey<'db> {
        Survey { db, root, order: Vec::new(), known: FxHashMap::default() }
    }

    fn contents_of(&mut self, adt: DefId) -> Contents {
        if adt.is_in_library(self.db) && !self.root.is_in_library(self.db) {
            return contents(self.db, adt).clone();
        }
        let found = self.known.entry(adt).or_insert_with(|| {
            self.order.push(adt);
            blank(self.db, adt)
        });
        found.clone()
    }

    fn settle(&mut self) {
        let mut index = 0;
        while let Some(&adt) = self.order.get(index) {
            self.update(adt);
            index += 1;
        }
        while self.order.clone().into_iter().rev().filter(|adt| self.update(*adt)).count() > 0 {}
    }

    /// Looks at the fields again, and tells whether that showed anything new.
    fn update(&mut self, adt: DefId) -> bool {
        let db = self.db;
        let mut found = self.known[&adt].clone();
        if adt.as_lang_item(db) == Some(LangItem::UnsafeCell) {
            found.params.fill(Reach::CELL);
            found.shares = true;
        }
        if adt.has_attr(db, "exact") {
            found.exact_params = u64::MAX;
        }
        for (_, ty) in decl::variants(db, adt).iter().flat_map(|variant| &variant.fields) {
            self.visit(*ty, Reach::OWNED, &mut found);
        }
        if let Some((drop, _)) =
            traits::destructor(db, adt, decl::generics(db, adt).identity.erase())
        {
            found.destructor_writes |= found.lends;
            found.has_own_destructor |= !adt.is_in_library(db);
            found.destructor_has_bounds |= decl::predicates(db, drop).iter().any(|predicate| {
                matches!(predicate, Predicate::Below(..))
                    || matches!(predicate, Predicate::Trait(bound, _) if !is_marker(db, bound.def))
            });
        }
        self.known.insert(adt, found.clone()) != Some(found)
    }

    fn visit(&mut self, ty: Ty, reach: Reach, found: &mut Contents) {
        match ty.kind() {
            TyKind::Param(param) => note(param.index, reach, found),
            TyKind::Labeled(inner, level) => {
                found.has_labels = true;
                self.visit_arg(Arg::Level(level), reach, found);
                self.visit(inner, reach, found);
            }
            TyKind::Tainted(inner, taint) => {
                found.has_labels = true;
                self.visit_arg(Arg::Taint(taint), reach, found);
                self.visit(inner, reach, found);
            }
            TyKind::Ref(_, Mutability::Shared, target) => {
                self.visit(target, reach.then(Reach::LENT), found);
            }
            TyKind::Ref(_, Mutability::Mutable, target) => {
                found.lends = true;
                self.visit(target, reach.then(Reach::MUTABLE), found);
            }
            // Only `unsafe` code can follow a raw pointer, and containers own through them.
            TyKind::RawPtr(_, inner) | TyKind::Array(inner, _) | TyKind::Slice(inner) => {
                self.visit(inner, reach, found);
            }
            TyKind::Tuple(items) => items.iter().for_each(|item| self.visit(*item, reach, found)),
            TyKind::Adt(adt, args) => self.visit_adt(adt, args, reach, found),
            TyKind::FnPtr(sig) => {
                for param in sig.params.iter() {
                    self.visit(*param, reach.then(Reach::ACCEPTED), found);
                }
                self.visit(sig.result, reach.then(Reach::RETURNED), found);
                note_row(sig.row, reach, found);
            }
            TyKind::Dyn(object) => {
                let args = object.principal.into_iter().flat_map(|(_, args)| args.get()).copied();
                for arg in args.chain(object.bindings.iter().map(|(_, ty)| Arg::Type(*ty))) {
                    self.visit_arg(arg, reach.then(Reach::TRAIT), found);
                }
                note_row(object.row, reach, found);
            }
            TyKind::Projection(_, args) | TyKind::Opaque(_, args) => {
                for arg in args.iter() {
                    self.visit_arg(*arg, reach.then(Reach::HIDDEN), found);
                }
            }
            TyKind::Bool
            | TyKind::Char
            | TyKind::Int(_)
            | TyKind::Float(_)
            | TyKind::Str
            | TyKind::Never
            | TyKind::FnDef(..)
            | TyKind::Closure(..)
            | TyKind::Hole
            | TyKind::Infer(_)
            | TyKind::Error => {}
        }
    }

    fn visit_adt(&mut self, adt: DefId, args: Args, reach: Reach, found: &mut Contents) {
        let mut inner = self.contents_of(adt);
        if adt.as_lang_item(self.db) == Some(LangItem::PhantomData) {
            inner.params.fill(Reach::OWNED);
        }
        found.lends |= inner.lends;
        found.shares |= inner.shares;
        found.has_labels |= inner.has_labels;
        if reach.has(Reach::OWNED.or(Reach::CELL)) {
            found.destructor_writes |= inner.destructor_writes;
            found.destructor_has_bounds |= inner.destructor_has_bounds;
            found.has_own_destructor |= inner.has_own_destructor;
        }
        let exact = args
            .iter()
            .take(64)
            .enumerate()
            .filter(|(index, _)| inner.exact_params >> index & 1 == 1);
        for ty in exact.filter_map(|(_, arg)| arg.as_type()) {
            ty.any_type(&mut |ty| {
                if let TyKind::Param(param) = ty.kind() {
                    found.exact_params |= 1u64.checked_shl(param.index).unwrap_or(0);
                }
                false
            });
        }
        for (arg, held) in args.iter().zip(inner.params) {
            self.visit_arg(*arg, reach.then(held), found);
        }
    }

    fn visit_arg(&mut self, arg: Arg, reach: Reach, found: &mut Contents) {
        match arg {
            Arg::Type(ty) => self.visit(ty, reach, found),
            Arg::Level(Level::Param(param)) => note(param.index, reach, found),
            Arg::Level(Level::Join(parts) | Level::Meet(parts)) => {
                parts.iter().for_each(|part| self.visit_arg(Arg::Level(*part), reach, found));
            }
            Arg::Taint(taint) => {
                for source in taint.iter() {
                    if let TaintSource::Param(param) = source {
                        note(param.index, reach, found);
                    }
                }
            }
            Arg::Row(row) => note_row(Some(row), reach, found),
            Arg::Level(_) | Arg::Region(_) | Arg::Const(_) | Arg::Erased => {}
        }
    }
}

fn note(index: u32, reach: Reach, found: &mut Contents) {
    if let Some(known) = found.params.get_mut(index as usize) {
        *known = known.or(reach);
    }
}

fn note_row(row: Option<Row>, reach: Reach, found: &mut Contents) {
    if let Some(tail) = row.and_then(|row| row.tail) {
        note(tail.index, reach, found);
    }
}

/// Whether a bound on this trait gives no way to look at a value.
pub fn is_marker(db: &dyn Db, trait_def: DefId) -> bool {
    matches!(
        trait_def.as_lang_item(db),
        Some(
            LangItem::Sized
                | LangItem::Send
                | LangItem::Sync
                | LangItem::Zeroize
                | LangItem::ConstantTimeOps
                | LangItem::Permission
        )
    )
}
