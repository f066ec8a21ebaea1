//! The variables in scope.

use rustc_hash::FxHashMap;
use teras_syntax::TextRange;

use crate::diagnostic::{Code, Part};
use crate::ids::{DefId, Name};
use crate::lower::Lowerer;
use crate::resolve::{Namespace, member_def};
use crate::signature::ParamKind;
use crate::store::{BindingId, Expr};

#[derive(Default)]
pub(super) struct Locals {
    /// Each with the position in `stack` of the variable that it shadows.
    stack: Vec<(Name, BindingId, Option<usize>)>,
    innermost: FxHashMap<Name, usize>,
    /// The enclosing blocks that declare items, and the height of the stack where each begins.
    pub item_scopes: Vec<(usize, DefId)>,
    /// Variables below this height are outside the constant that is being lowered.
    floor: usize,
}

impl Locals {
    pub fn height(&self) -> usize {
        self.stack.len()
    }

    pub fn declare(&mut self, name: Name, binding: BindingId) {
        let shadowed = self.innermost.insert(name.clone(), self.stack.len());
        self.stack.push((name, binding, shadowed));
    }

    pub fn truncate(&mut self, height: usize) {
        for (name, _, shadowed) in self.stack.drain(height..).rev() {
            match shadowed {
                Some(position) => self.innermost.insert(name, position),
                None => self.innermost.remove(&name),
            };
        }
    }
}

impl Lowerer<'_> {
    /// The variables that `lower` declares end with it.
    pub(super) fn scoped<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let height = self.locals.height();
        let result = lower(self);
        self.locals.truncate(height);
        result
    }

    /// Lowers code that is evaluated while compiling, out of reach of what surrounds it.
    pub(super) fn in_constant<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let height = self.locals.height();
        let floor = std::mem::replace(&mut self.locals.floor, height);
        let targets = std::mem::take(&mut self.targets);
        let can_return = std::mem::replace(&mut self.can_return, false);
        let result = self.with_impl_trait(super::ImplTrait::Refused, lower);
        (self.locals.floor, self.targets, self.can_return) = (floor, targets, can_return);
        result
    }

    fn position_of(&self, name: &Name) -> Option<usize> {
        let position = *self.locals.innermost.get(name)?;
        let mut inner =
            self.locals.item_scopes.iter().rev().take_while(|(start, _)| *start > position);
        let hides = |&(_, block): &(usize, DefId)| {
            member_def(self.db, block, name, Namespace::Value).is_some()
        };
        (!inner.any(hides)).then_some(position)
    }

    pub(super) fn is_local(&self, name: &Name) -> bool {
        self.position_of(name).is_some()
    }

    /// Whether a body's item, or its impl or trait, has this generic parameter.
    pub(super) fn is_parameter(&self, name: &Name, kind: ParamKind) -> bool {
        let owners = self.def.ancestors(self.db).take(2).filter(|_| self.part == Part::Body);
        let mut params = owners.flat_map(|owner| &crate::signature(self.db, owner).generics);
        params.any(|param| param.name == *name && param.kind == kind)
    }

    /// What a name means as an expression.
    pub(super) fn name_expr(&mut self, name: Name, range: TextRange) -> Expr {
        match self.position_of(&name) {
            Some(position) if position >= self.locals.floor => {
                Expr::Local(self.locals.stack[position].1)
            }
            Some(_) => {
                let message = format!("`{name}` is a variable, but a constant is needed here");
                self.error(Code::UnresolvedName, range, message);
                self.help(format!(
                    "declare `{name}` with `const`; for what varies, use a `Vec` or an `if` guard"
                ));
                Expr::Missing
            }
            None => Expr::Path(self.name_path(name)),
        }
    }
}
