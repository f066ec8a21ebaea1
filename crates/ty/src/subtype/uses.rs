//! What a struct or enum does with a parameter, which limits how far its argument may change.

use rustc_hash::FxHashMap;
use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::{Db, DefId, LangItem};

use crate::{Fold, Ty, TyKind, decl};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Use {
    Unused,
    /// It only marks the type, so any stronger index has the same representation.
    Index(IndexKind),
    /// Values of it are stored or passed.
    Value,
    /// An impl is chosen by it, and equivalent types may have different ones.
    Exact,
}

impl Use {
    fn and(self, other: Use) -> Use {
        match (self, other) {
            (Use::Unused, only) | (only, Use::Unused) => only,
            (Use::Exact, _) | (_, Use::Exact) => Use::Exact,
            _ if self == other => self,
            _ => Use::Value,
        }
    }
}

#[salsa::tracked(returns(copy))]
pub(super) fn of_param(db: &dyn Db, adt: DefId, index: usize) -> Use {
    let mut search = Search { db, known: FxHashMap::default(), visited: Vec::new(), grew: true };
    // Recursive types need a fixed point.
    while std::mem::take(&mut search.grew) {
        search.visited.clear();
        search.param(adt, index);
    }
    search.param(adt, index)
}

struct Search<'db> {
    db: &'db dyn Db,
    known: FxHashMap<(DefId, usize), Use>,
    /// In this round.
    visited: Vec<(DefId, usize)>,
    grew: bool,
}

impl Search<'_> {
    fn param(&mut self, adt: DefId, index: usize) -> Use {
        let before = self.known.get(&(adt, index)).copied().unwrap_or(Use::Unused);
        if self.visited.contains(&(adt, index)) {
            return before;
        }
        self.visited.push((adt, index));
        let own = match decl::generics(self.db, adt).params.get(index).map(|param| param.kind) {
            Some(ParamKind::Index(kind)) => Use::Index(kind),
            _ => Use::Unused,
        };
        let fields = decl::variants(self.db, adt).iter().flat_map(|variant| &variant.fields);
        let is_index = own != Use::Unused;
        let found = fields
            .fold(own.and(before), |all, field| all.and(self.within(field.1, index, is_index)));
        self.grew |= found != before;
        self.known.insert((adt, index), found);
        found
    }

    fn within(&mut self, ty: Ty, index: usize, is_index: bool) -> Use {
        let mut is_it =
            |ty: Ty| matches!(ty.kind(), TyKind::Param(param) if param.index as usize == index);
        if !ty.any_type(&mut is_it) {
            return Use::Unused;
        }
        match ty.kind() {
            TyKind::Param(_) => Use::Value,
            TyKind::Projection(..) | TyKind::Dyn(_) | TyKind::Opaque(..) => Use::Exact,
            TyKind::Adt(adt, _) if adt.as_lang_item(self.db) == Some(LangItem::PhantomData) => {
                if is_index {
                    Use::Unused
                } else {
                    Use::Value
                }
            }
            TyKind::Adt(adt, args) => {
                let mut all = Use::Unused;
                for (position, arg) in args.iter().enumerate() {
                    let Some(arg) = arg.as_type().filter(|arg| arg.any_type(&mut is_it)) else {
                        continue;
                    };
                    let held = self.param(adt, position);
                    all = all.and(match held {
                        Use::Exact => held,
                        _ if is_it(arg) => held,
                        _ => self.within(arg, index, is_index),
                    });
                }
                all
            }
            _ => {
                let mut all = Use::Unused;
                ty.map_types(&mut |part| {
                    all = all.and(self.within(part, index, is_index));
                    part
                });
                all
            }
        }
    }
}
