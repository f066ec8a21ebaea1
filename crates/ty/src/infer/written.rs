//! Types and generic arguments that the body spells out.

use teras_hir::diagnostic::Part;
use teras_hir::store::{ExprId, Segment, TypeId};
use teras_hir::{DefId, Node};

use super::bounds::Why;
use super::checker::Checker;
use crate::level::TaintSource;
use crate::lower::hole_args;
use crate::{Arg, Args, Const, Fold, Level, Region, Ty, TyKind};

/// Finds what `written` says about each parameter in `pattern`, the `Self` type of an impl.
pub(super) fn align(pattern: Arg, written: Arg, args: &mut [Arg]) {
    let param = match pattern {
        Arg::Region(Region::Param(param))
        | Arg::Const(Const::Param(param))
        | Arg::Level(Level::Param(param)) => Some(param),
        Arg::Taint(sources) => match sources[..] {
            [TaintSource::Param(param)] => Some(param),
            _ => None,
        },
        Arg::Row(row) => row.tail.filter(|_| row.effects.is_empty()),
        Arg::Type(ty) => match ty.kind() {
            TyKind::Param(param) => Some(param),
            _ => None,
        },
        _ => None,
    };
    if let Some(slot) = param.and_then(|param| args.get_mut(param.index as usize)) {
        *slot = written;
    } else if let (Arg::Type(pattern), Arg::Type(written)) = (pattern, written) {
        align_parts(pattern, written, args);
    }
}

fn align_parts(pattern: Ty, written: Ty, args: &mut [Arg]) {
    match (pattern.kind(), written.kind()) {
        (_, TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _)) => {
            align_parts(pattern, inner, args);
        }
        (TyKind::Adt(_, patterns), TyKind::Adt(_, written)) => {
            patterns.iter().zip(&*written).for_each(|(&a, &b)| align(a, b, args));
        }
        (TyKind::Slice(a), TyKind::Slice(b))
        | (TyKind::Array(a, _), TyKind::Array(b, _))
        | (TyKind::RawPtr(_, a), TyKind::RawPtr(_, b)) => align(Arg::Type(a), Arg::Type(b), args),
        _ => {}
    }
}

impl<'db> Checker<'db> {
    /// Erases something written, with a variable for each hole.
    pub fn instantiate<T: Fold>(&mut self, written: T, node: Node) -> T {
        self.has_errors |= written.has_error();
        let (db, owner, site) = (self.db, self.owner, self.site(node));
        if let Some(fault) = crate::check::indices::fault(db, owner, written, site) {
            self.report(fault);
        }
        let cause = self.cause(node, Why::Projection);
        self.table.instantiate(written, cause)
    }

    pub fn require_well_formed(&mut self, ty: Ty, node: Node) {
        let cause = self.cause(node, Why::WellFormed);
        self.table.require_well_formed(ty, cause);
    }

    pub fn lower_type(&mut self, id: TypeId) -> Ty {
        let written = self.lowering.ty(id);
        self.use_written_type(id, written)
    }

    pub fn lower_sanitizer(&mut self, id: TypeId) -> Ty {
        let written = self.lowering.sanitizer(id);
        self.use_written_type(id, written)
    }

    fn use_written_type(&mut self, id: TypeId, written: Ty) -> Ty {
        let node = Node::Type(Part::Body, id);
        self.out.written_types.insert(id, written);
        let ty = self.instantiate(written, node);
        self.require_well_formed(ty, node);
        ty
    }

    pub fn lower_length(&mut self, count: ExprId) -> Const {
        self.out.expr_types.insert(count, self.types.usize);
        match self.lowering.constant(count, self.types.usize) {
            Const::Hole => self.table.new_const_var(),
            len => len,
        }
    }

    /// The written arguments of an item, if they say anything.
    pub fn spelled(&self, def: DefId, written: Args) -> Option<Args> {
        (!written.is_empty() && written != hole_args(self.db, def)).then_some(written)
    }

    /// The arguments of an associated item, and their written form. Those of its impl or trait are
    /// `parent`, and may have been written as `written_parent`.
    pub fn member_args(
        &mut self,
        def: DefId,
        parent: Args,
        written_parent: Option<&[Arg]>,
        segment: &'db Segment,
        node: Node,
    ) -> (Args, Option<Args>) {
        let holes = hole_args(self.db, def);
        let count = parent.len().min(holes.len());
        let site = self.site(node);
        let written = match (written_parent, segment.args.is_empty()) {
            (None, true) => holes,
            _ => {
                let written_parent = written_parent.unwrap_or(&holes[..count]);
                self.lowering.args(def, written_parent, Some(segment), site)
            }
        };
        if written.len() == count {
            return (parent, self.spelled(def, written));
        }
        let own = self.instantiate(Args::from_slice(&written[count..]), node);
        if !segment.args.is_empty() {
            own.iter()
                .filter_map(|it| it.as_type())
                .for_each(|ty| self.require_well_formed(ty, node));
        }
        (parent.iter().chain(&*own).copied().collect(), self.spelled(def, written))
    }
}
