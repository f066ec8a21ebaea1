//! A `session` takes a step before it repeats, and has finitely many states.

use rustc_hash::FxHashSet;

use super::Checker;
use crate::protocol::{self, Form, Side, Step, Types, Unfolding};
use crate::{Fold, Ty, TyKind, decl};

/// More uses of generic sessions than this, or deeper ones, are taken to grow without end.
const MOST_USES: usize = 1024;
const DEEPEST_USE: u32 = 64;
const LARGEST_USE: u32 = 4096;

impl Checker<'_> {
    pub(super) fn session(&mut self) {
        let (db, name) = (self.db, self.def.name(self.db));
        let own = decl::type_of(db, self.def);
        let step = protocol::step(&mut Types::new(db), Side::own(own));
        if matches!(step, Step::Unguarded(at) if self.is_own(at)) {
            let help = "put a `Send`, a `Recv` or a choice before it names itself";
            self.ill_formed(self.name(), format!("`{name}` repeats without taking a step"), help);
        } else if self.grows(own) {
            let message = format!("`{name}` names itself with ever larger arguments");
            self.ill_formed(self.name(), message, "pass its parameters on as they are");
        }
    }

    fn is_own(&self, ty: Ty) -> bool {
        matches!(ty.kind(), TyKind::Adt(def, _) if def == self.def)
    }

    fn grows(&self, own: Ty) -> bool {
        let is_generic = |ty: Ty| matches!(ty.kind(), TyKind::Adt(_, args) if !args.is_empty());
        let mut seen = FxHashSet::default();
        let mut waiting = std::collections::VecDeque::from_iter(is_generic(own).then_some(own));
        let mut own_uses = 0;
        while let Some(named) = waiting.pop_front() {
            own_uses += usize::from(self.is_own(named));
            if seen.len() > MOST_USES || named.depth() > DEEPEST_USE || named.size() > LARGEST_USE {
                // Otherwise the fault is another session's.
                return own_uses > 2;
            }
            Types::new(self.db).body(named).any_type(&mut |ty| {
                if is_generic(ty) && Form::of(self.db, ty) == Some(Form::Named) && seen.insert(ty) {
                    waiting.push_back(ty);
                }
                false
            });
        }
        false
    }
}
