//! The part of `transmute`'s size rule that needs no layout. The code generator checks the rest.

use teras_hir::{Code, LangItem};

use super::Value;
use super::checker::{Checker, at};
use crate::{Const, FloatTy, Fold, Ty, TyKind, traits};

const POINTER_SIZE: u128 = size_of::<usize>() as u128;

impl Checker<'_> {
    /// Runs on final types.
    pub fn check_transmutes(&mut self) {
        if self.owner.is_in_library(self.db) {
            return;
        }
        for expr in std::mem::take(&mut self.transmutes) {
            let Some(&Value::Item(_, args)) = self.out.expr_paths.get(&expr) else { continue };
            let types: Vec<Ty> = args.iter().filter_map(|arg| arg.as_type()).collect();
            let [from, to] = types[..] else { continue };
            if from == to || args.has_error() {
                continue;
            }
            let label = match (self.plain_size(from), self.plain_size(to)) {
                (Some(a), Some(b)) if a != b => format!("their sizes in bytes are {a} and {b}"),
                _ if size_is_open(from) || size_is_open(to) => {
                    "a size depends on a generic parameter".to_owned()
                }
                _ => continue,
            };
            let (from, to) = (self.show(from), self.show(to));
            let message = format!("`transmute` needs types of one size, not `{from}` and `{to}`");
            self.report(self.error(Code::TypeMismatch, at(expr), message).with_label(label));
        }
    }

    fn plain_size(&mut self, ty: Ty) -> Option<u128> {
        match ty.kind() {
            TyKind::Bool => Some(1),
            TyKind::Char | TyKind::Float(FloatTy::F32) => Some(4),
            TyKind::Float(FloatTy::F64) => Some(8),
            TyKind::Int(int) => Some(u128::from(int.bits() / 8)),
            TyKind::FnPtr(_) => Some(POINTER_SIZE),
            TyKind::FnDef(..) | TyKind::Never => Some(0),
            TyKind::Tuple(items) if items.is_empty() => Some(0),
            TyKind::Array(element, Const::Value(len)) => self.plain_size(element)?.checked_mul(len),
            TyKind::Ref(_, _, pointee) | TyKind::RawPtr(_, pointee) => self.pointer_size(pointee),
            TyKind::Adt(def, args) if self.is_lang(def, LangItem::Box) => {
                self.pointer_size(args.first()?.as_type()?)
            }
            _ => None,
        }
    }

    fn pointer_size(&mut self, pointee: Ty) -> Option<u128> {
        if self.has_unsized_tail(pointee) {
            return Some(2 * POINTER_SIZE);
        }
        traits::is_sized(self.db, self.owner, pointee).then_some(POINTER_SIZE)
    }
}

/// Whether a type holds a generic parameter directly.
fn size_is_open(ty: Ty) -> bool {
    match ty.kind() {
        TyKind::Param(_) | TyKind::Projection(..) | TyKind::Array(_, Const::Param(_)) => true,
        TyKind::Array(element, _) => size_is_open(element),
        TyKind::Tuple(items) => items.iter().copied().any(size_is_open),
        _ => false,
    }
}
