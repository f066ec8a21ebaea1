//! In `thread_local!`, `static N: T = e` stands for `static N: LocalKey<T> = LocalKey::new(|| e)`.

use teras_syntax::{TextRange, ast};

use crate::items::{Detail, declaration};
use crate::lang::LangItem;
use crate::lower::{Lowerer, Origin};
use crate::store::{
    Desugaring, Expr, ExprId, GenericArg, Path, PathRoot, Segment, TypeId, TypeRef,
};

impl Lowerer<'_> {
    pub(super) fn is_thread_local(&self) -> bool {
        declaration(self.db, self.def).is_some_and(|item| item.detail == Detail::ThreadLocal)
    }

    pub(super) fn local_key_type(&mut self, item: &ast::Static, around: TextRange) -> TypeId {
        let value = self.ty_or_missing(item.ty(), around);
        let args = Box::new([GenericArg::Type(value)]);
        let key = Segment { args, ..Segment::plain("LocalKey".into()) };
        let segments = [Segment::plain("std".into()), Segment::plain("thread".into()), key];
        let path = Path { root: PathRoot::Global, segments: segments.into(), scope: self.scope };
        self.alloc_type(TypeRef::Path(path), item.ty().map_or(around, |ty| ty.range()))
    }

    pub(super) fn local_key(&mut self, value: &ast::Expr, whole: TextRange) -> ExprId {
        let origin = Origin { range: value.range(), construct: Desugaring::Macro("thread_local") };
        let closure = self.make(origin, Expr::Missing);
        (self.closure, self.can_return) = (Some(closure), true);
        let body = self.whole_expr(value, whole);
        self.store.exprs[closure] =
            Expr::Closure { params: Box::new([]), result: None, body, is_move: false };
        self.call_lang(origin, LangItem::LocalKeyNew, [closure])
    }
}
