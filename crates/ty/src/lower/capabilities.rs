//! Capabilities as bounds, and the ports of a `NetworkListenCap`.

use teras_authority::Ports;
use teras_hir::resolve::library_item;
use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::store::{Bound, Expr, ExprId, GenericArg, Literal, TypeId, TypeRef};
use teras_hir::{Code, DefKind, Diagnostic, LangItem, Site, lang_item};

use super::Lowering;
use super::indices::marked;
use crate::{Args, Const, IntTy, Predicate, TraitRef, Ty, TyKind, decl};

impl<'a> Lowering<'a> {
    /// `lower <: upper`.
    pub(super) fn attenuation(&mut self, lower: Ty, upper: TypeId) -> Option<Predicate> {
        let upper = self.capability(upper);
        let def = lang_item(self.db, LangItem::Attenuates)?;
        Some(Predicate::Trait(TraitRef::new(def, &[lower, upper]), None))
    }

    /// Like any type, it is recorded, so that its own bounds and patterns are checked.
    pub(super) fn capability(&mut self, id: TypeId) -> Ty {
        if self.names_capability(id) { self.ty(id) } else { self.index(id, IndexKind::Capability) }
    }

    fn names_capability(&self, id: TypeId) -> bool {
        match self.as_param(id) {
            Some(found) => found.kind == ParamKind::Index(IndexKind::Capability),
            None => self.member(id, marked(IndexKind::Capability)).is_some(),
        }
    }

    /// The capability that stands where a trait could, as in `cap C: FileReadCap<"data/*">`.
    pub(super) fn capability_bound(&self, bound: &Bound) -> Option<TypeId> {
        let &Bound::Trait { path, is_optional: false, .. } = bound else { return None };
        self.names_capability(path).then_some(path)
    }

    /// The argument of `CapabilityUse`: a type, or a name such as `FileRead` for a whole class.
    pub(super) fn used_capability(&mut self, id: TypeId) -> Ty {
        let is_free =
            matches!(&self.store.types[id], TypeRef::Path(path) if self.other_kind(path).is_none());
        let name = self.lone_name(id).filter(|segment| is_free && segment.args.is_empty());
        name.and_then(|segment| self.class_of_capabilities(&segment.name))
            .unwrap_or_else(|| self.ty(id))
    }

    pub(super) fn class_of_capabilities(&self, name: &str) -> Option<Ty> {
        let def = library_item(self.db, &["capability", name])?;
        let is_class =
            def.kind(self.db) == DefKind::Struct && decl::generics(self.db, def).params.is_empty();
        is_class.then(|| Ty::new(TyKind::Adt(def, Args::empty())))
    }

    /// A port, or a range of them, as the one number that the library's type takes.
    pub(super) fn ports(&mut self, arg: &'a GenericArg, site: Site) -> Option<Const> {
        let store = self.store;
        let (first, end, is_inclusive) = match *arg {
            GenericArg::Type(id) => match &store.types[id] {
                TypeRef::Path(path) => {
                    return Some(self.constant_path(path, Ty::int(IntTy::U16), self.site(id)));
                }
                _ => return None,
            },
            GenericArg::Const(expr) => match &store.exprs[expr] {
                Expr::Struct { fields, .. } if fields.len() == 2 => {
                    (fields[0].1, fields[1].1, false)
                }
                Expr::Call { args, .. }
                    if args.len() == 2 && store.desugared.get(expr).is_some() =>
                {
                    (args[0], args[1], true)
                }
                _ => (expr, expr, true),
            },
            _ => return None,
        };
        let start = self.port(first);
        let message = match (start, if end == first { start } else { self.port(end) }) {
            (Const::Error, _) | (_, Const::Error) => return Some(Const::Error),
            (Const::Value(first), Const::Value(end)) => {
                let last = if is_inclusive { Some(end) } else { end.checked_sub(1) };
                match (u16::try_from(first), last.map(u16::try_from)) {
                    (Ok(first), Some(Ok(last))) if first <= last => {
                        return Some(Const::Value(Ports { first, last }.to_bits().into()));
                    }
                    (Ok(_), Some(Ok(_)) | None) => "this range holds no port",
                    _ => "a port is a number from 0 to 65535",
                }
            }
            _ if end == first => return Some(start),
            _ => "the ends of a range of ports cannot be parameters",
        };
        let error = Diagnostic::error(Code::IllFormedType, site, message);
        self.report(error.with_help("write one port, `8080`, or a range, `8000..9000`"));
        Some(Const::Error)
    }

    /// A literal may be 65536, to end a range.
    fn port(&mut self, expr: ExprId) -> Const {
        match self.store.exprs[expr] {
            Expr::Literal(Literal::Int(value, _)) => Const::Value(value),
            _ => self.constant(expr, Ty::int(IntTy::U16)),
        }
    }
}
