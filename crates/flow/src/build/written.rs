//! Gives types their shapes. What a position without a label means depends on where it is written.

use std::rc::Rc;

use teras_hir::signature::ParamKind;
use teras_hir::store::BindingId;
use teras_hir::{Db, DefId, LangItem};
use teras_ty::{Arg, Args, DynTy, Fold, List, Param, Row, Ty, TyKind, decl, traits};

use super::Builder;
use super::labels::Terms;
use crate::effects::is_fn_trait;
use crate::graph::{Excess, NodeId};
use crate::label::{Atom, Dimension, Label};
use crate::reason::Declared;
use crate::shape::{Parts, Shape, ShapeId, reach_of_part};
use crate::timing::{self, Sensitivity};
use crate::usage::{self, Reach};

/// The meaning of a position at which no label is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plain {
    /// Public: the item's own signature, and statics.
    Exact,
    /// Public, or the level of the code that declares the variable.
    Variable,
    /// The level to which a call is lifted.
    Lifted { level: NodeId, is_parameter: bool },
    /// The label of the whole struct.
    Field { outer: NodeId, lent: Option<NodeId> },
    /// Inferred, and a written label is only a lower bound.
    AtLeast,
    /// Timing-sensitive: the signature of a `#[constant_time]` function, seen from inside.
    Sensitive(Sensitivity),
}

/// How the position is reached. A label on the outside covers only what is owned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Zone {
    Owned,
    Mutable,
    /// In shared state that no mutable reference leads to.
    SharedCell,
    Cell,
    /// In the signature of a function pointer or the arguments of a `dyn` trait.
    Signature,
}

/// The arguments of another item's generic parameters.
#[derive(Debug)]
pub struct Subst {
    pub erased: Args,
    pub shapes: Vec<ShapeId>,
}

#[derive(Clone, Debug)]
pub struct Position {
    pub plain: Plain,
    pub declared: Declared,
    /// `None` where the parameters are those of the checked item.
    pub subst: Option<Rc<Subst>>,
    pub zone: Zone,
    pub label: Option<Terms>,
    /// Inside a `_`.
    pub is_hole: bool,
    pub owner: Option<BindingId>,
}

impl Position {
    pub fn new(plain: Plain, declared: Declared) -> Position {
        let (subst, label, owner) = (None, None, None);
        Position { plain, declared, subst, zone: Zone::Owned, label, is_hole: false, owner }
    }

    pub fn owned_by(self, owner: Option<BindingId>) -> Position {
        Position { owner, ..self }
    }

    pub fn with(&self, declared: Declared, subst: Option<Rc<Subst>>) -> Position {
        Position { declared, subst, ..self.clone() }
    }

    pub fn argument(&self, param: Param) -> Option<ShapeId> {
        let shapes = &self.subst.as_ref()?.shapes;
        Some(shapes.get(param.index as usize).copied().unwrap_or(ShapeId::EMPTY))
    }

    pub fn is_in_cell(&self) -> bool {
        matches!(self.zone, Zone::SharedCell | Zone::Cell)
    }

    pub fn through(&self, reach: Reach) -> Position {
        let entered = if reach.has(Reach::ACCEPTED.or(Reach::RETURNED).or(Reach::TRAIT)) {
            Zone::Signature
        } else if reach.has(Reach::CELL) {
            let is_mutable = self.zone == Zone::Mutable || reach.has(Reach::MUTABLE);
            if is_mutable { Zone::Cell } else { Zone::SharedCell }
        } else if reach.has(Reach::MUTABLE) {
            Zone::Mutable
        } else {
            return self.clone();
        };
        Position { zone: self.zone.max(entered), label: None, ..self.clone() }
    }
}

impl Builder<'_> {
    /// A shape whose every position is inferred.
    pub(super) fn fresh(&mut self, ty: Ty, owner: Option<BindingId>) -> ShapeId {
        self.instantiate_as(ty, ty, &Self::inferred().owned_by(owner))
    }

    fn inferred() -> Position {
        Position::new(Plain::AtLeast, Declared::Expression)
    }

    /// An inferred shape for each generic argument of `def`.
    pub(super) fn fresh_args(&mut self, def: DefId, erased: Args) -> Vec<ShapeId> {
        self.instantiate_args(def, erased, erased, &Self::inferred(), |_| Reach::OWNED).into_vec()
    }

    pub(super) fn erased<T: Fold>(&self, written: T, position: &Position) -> T {
        let applied = position.subst.as_ref().map_or(written, |s| written.substitute(&s.erased));
        traits::normalize(self.db, self.def, applied)
    }

    pub(super) fn instantiate(&mut self, written: Ty, position: &Position) -> ShapeId {
        let erased = match (written.kind(), &position.subst) {
            (TyKind::Param(param), Some(_)) => {
                position.argument(param).map_or(written, |shape| self.out.shapes[shape].ty)
            }
            _ => self.erased(written, position),
        };
        self.instantiate_as(written, erased, position)
    }

    pub(super) fn instantiate_as(&mut self, written: Ty, ty: Ty, position: &Position) -> ShapeId {
        if !self.has_room() {
            return ShapeId::EMPTY;
        }
        match written.kind() {
            TyKind::Labeled(inner, level) => self.under(Arg::Level(level), inner, ty, position),
            TyKind::Tainted(inner, taint) => self.under(Arg::Taint(taint), inner, ty, position),
            TyKind::Hole | TyKind::Error | TyKind::Infer(_) if written != ty => {
                let inside = Position { is_hole: true, subst: None, ..position.clone() };
                self.instantiate_as(ty, ty, &inside)
            }
            TyKind::Param(param) if position.subst.is_some() => {
                let argument = position.argument(param).unwrap_or(ShapeId::EMPTY);
                let shape = self.labeled_view(argument, position);
                self.note_generic_cell(shape, position);
                shape
            }
            TyKind::Projection(assoc, args) if written != ty || position.subst.is_some() => {
                self.project(assoc, args, ty, position)
            }
            TyKind::Projection(assoc, args) if position.plain != Plain::AtLeast => {
                self.project(assoc, args, ty, position)
            }
            TyKind::Opaque(opaque, _) if self.call.hidden.is_some_and(|(id, _)| id == opaque) => {
                self.call.hidden.map_or(ShapeId::EMPTY, |(_, shape)| shape)
            }
            _ => self.instantiate_structure(written, ty, position),
        }
    }

    /// The shape of an erased type at a position, with no label of its own.
    pub(super) fn instantiate_plain(&mut self, ty: Ty, position: &Position) -> ShapeId {
        self.instantiate_structure(ty, ty, &position.with(position.declared, None))
    }

    fn under(&mut self, label: Arg, inner: Ty, ty: Ty, position: &Position) -> ShapeId {
        let mut terms = position.label.clone().unwrap_or_default();
        if !self.add_terms(label, position, &mut terms) {
            return self.instantiate_as(inner, ty, position);
        }
        let has_variables = !terms.variables.is_empty();
        let shape =
            self.instantiate_as(inner, ty, &Position { label: Some(terms), ..position.clone() });
        if has_variables {
            self.note_generic_cell(shape, position);
        }
        shape
    }

    fn instantiate_structure(&mut self, written: Ty, ty: Ty, position: &Position) -> ShapeId {
        let db = self.db;
        if let Some(shape) = self.concealed(ty) {
            return shape;
        }
        let reach = |index| reach_of_part(db, ty, index);
        let mut parts = Parts::new();
        let mut add_parts = |builder: &mut Self, written: &[Ty], erased: &[Ty]| {
            for (written, erased) in written.iter().zip(erased) {
                let inner = position.through(reach(parts.len()));
                parts.push(builder.instantiate_as(*written, *erased, &inner));
            }
        };
        let mut row = None;
        match (written.kind(), ty.kind()) {
            (TyKind::Tuple(written), TyKind::Tuple(erased)) => add_parts(self, &written, &erased),
            (TyKind::Ref(.., written), TyKind::Ref(.., erased))
            | (TyKind::RawPtr(_, written), TyKind::RawPtr(_, erased))
            | (TyKind::Array(written, _), TyKind::Array(erased, _))
            | (TyKind::Slice(written), TyKind::Slice(erased)) => {
                add_parts(self, &[written], &[erased])
            }
            (TyKind::FnPtr(written), TyKind::FnPtr(erased)) => {
                add_parts(self, &written.params, &erased.params);
                add_parts(self, &[written.result], &[erased.result]);
                row = Some(written.row);
            }
            (TyKind::Adt(adt, written), TyKind::Adt(other, erased)) if adt == other => {
                parts = self.instantiate_args(adt, written, erased, position, reach);
            }
            (TyKind::Opaque(id, written), TyKind::Opaque(other, erased)) if id == other => {
                let unlabeled = Position { label: None, ..position.clone() };
                parts = self.instantiate_args(id.owner, written, erased, &unlabeled, reach);
            }
            (TyKind::Dyn(written), TyKind::Dyn(erased)) => {
                parts = self.instantiate_dyn(written, erased, position);
                row =
                    erased.principal.filter(|(def, _)| is_fn_trait(db, *def)).map(|_| written.row);
            }
            _ if written != ty => return self.instantiate_plain(ty, position),
            _ => {}
        }
        self.out.mentions_rows |= row.is_some();
        let node = match (self.dimension, ty.kind()) {
            (Dimension::Row, _) => row.map(|row| self.row_node(row, ty, position)),
            (_, TyKind::Tuple(_) | TyKind::Array(..) | TyKind::Never | TyKind::Error) => None,
            _ if teras_ty::protocol::Form::of(db, ty).is_some() => None,
            _ if let Some(node) = self.channel_node(ty, &parts, position) => Some(node),
            (Dimension::Timing, _) => self.timing_node(ty, position),
            // Input may decide how many there are, as it could with a loop that pushes each.
            (Dimension::Taint, _) if position.label.is_none() && holds_only_sanitized(db, ty) => {
                Some(self.absorbing())
            }
            (Dimension::Taint, _)
                if position.label.is_none()
                    && position.plain != Plain::AtLeast
                    && holds_only_taint(db, written) =>
            {
                Some(self.container_node(&parts[..element_types(db, written).len()], position))
            }
            _ if position.plain == Plain::Variable
                && position.label.is_none()
                && has_only_holes(db, written) =>
            {
                Some(self.out.graph.inferred(position.owner))
            }
            _ => Some(self.node_at(position)),
        };
        let lends = |adt: DefId| adt.is_in_library(db) && usage::contents(db, adt).lends;
        let lent = match ty.kind() {
            TyKind::Adt(adt, _) if node.is_some() && lends(adt) => {
                Some(self.plain_node(&position.through(Reach::MUTABLE)))
            }
            TyKind::Opaque(opaque, args) if self.is_lending_future(opaque, args) => {
                Some(self.plain_node(&position.through(Reach::MUTABLE)))
            }
            _ => None,
        };
        self.out.shapes.add(Shape { ty, node, parts, lent })
    }

    /// Taint that decides a container's size or order is kept by its tainted elements.
    fn container_node(&mut self, parts: &[ShapeId], position: &Position) -> NodeId {
        let elements = parts.iter().flat_map(|part| self.out.shapes.tops(*part)).collect();
        let declaration = self.declaration(position);
        self.out.graph.written(&Label::new(), &[], declaration, self.why, Excess::Raises(elements))
    }

    fn row_node(&mut self, row: Option<Row>, ty: Ty, position: &Position) -> NodeId {
        if row.is_none() && (position.is_hole || position.plain == Plain::AtLeast) {
            return self.out.graph.inferred(position.owner);
        }
        let mut terms = Terms::default();
        self.add_terms(
            Arg::Row(row.unwrap_or(Row { effects: List::empty(), tail: None })),
            position,
            &mut terms,
        );
        if row.is_none() && matches!(ty.kind(), TyKind::Dyn(_)) {
            terms.atoms.push(Atom::Dynamic);
        }
        self.labeled_node(&terms, None, position)
    }

    fn instantiate_dyn(&mut self, written: DynTy, erased: DynTy, position: &Position) -> Parts {
        let inner = position.through(Reach::TRAIT);
        let mut parts = Parts::new();
        if let (Some((def, written)), Some((_, erased))) = (written.principal, erased.principal) {
            let kinds = decl::generics(self.db, def).params.iter().skip(1).map(|param| param.kind);
            for (kind, (written, erased)) in kinds.zip(written.iter().zip(erased.iter())) {
                parts.push(self.instantiate_arg(kind, *written, *erased, &inner));
            }
        }
        for &(assoc, ty) in erased.bindings.iter() {
            let bound = written.bindings.iter().find(|binding| binding.0 == assoc);
            parts.push(self.instantiate_as(bound.map_or(ty, |binding| binding.1), ty, &inner));
        }
        parts
    }

    /// The arguments of `def`, each entered by the reach at its index.
    pub(super) fn instantiate_args(
        &mut self,
        def: DefId,
        written: Args,
        erased: Args,
        position: &Position,
        reach: impl Fn(usize) -> Reach,
    ) -> Parts {
        if erased.is_empty() {
            return Parts::new();
        }
        let params = decl::generics(self.db, def).params.iter();
        let args = params.zip(written.iter().zip(erased.iter())).enumerate();
        args.map(|(index, (param, (written, erased)))| {
            self.instantiate_arg(param.kind, *written, *erased, &position.through(reach(index)))
        })
        .collect()
    }

    fn instantiate_arg(
        &mut self,
        kind: ParamKind,
        written: Arg,
        erased: Arg,
        position: &Position,
    ) -> ShapeId {
        let dimension = match (kind, written, erased) {
            (_, Arg::Type(written), Arg::Type(ty)) => {
                return self.instantiate_as(written, ty, position);
            }
            (_, _, Arg::Type(ty)) => {
                return self.instantiate_as(Ty::new(TyKind::Hole), ty, position);
            }
            (ParamKind::Level, ..) => Dimension::Level,
            (ParamKind::Taint, ..) => Dimension::Taint,
            (ParamKind::Effect, ..) => {
                self.out.mentions_rows = true;
                Dimension::Row
            }
            _ => return ShapeId::EMPTY,
        };
        let mut terms = Terms::default();
        let is_written = self.add_terms(written, position, &mut terms);
        if dimension != self.dimension {
            return ShapeId::EMPTY;
        }
        let has_variables = !terms.variables.is_empty();
        let node = match position.plain {
            // A level that the user spells as an argument is that level, not a lower bound.
            Plain::AtLeast if is_written => self.labeled_node(
                &terms,
                None,
                &Position { plain: Plain::Exact, ..position.clone() },
            ),
            _ if is_written => self.labeled_node(&terms, None, position),
            Plain::Variable => self.out.graph.inferred(position.owner),
            _ => self.plain_node(position),
        };
        let shape = self.out.shapes.leaf(Ty::unit(), node);
        if has_variables {
            self.note_generic_cell(shape, position);
        }
        shape
    }

    /// An existing shape as seen under the position's label, if it has one.
    pub(super) fn labeled_view(&mut self, shape: ShapeId, position: &Position) -> ShapeId {
        let Some(terms) = position.label.as_ref().filter(|_| self.dimension != Dimension::Row)
        else {
            return shape;
        };
        let mut view = self.out.shapes[shape].clone();
        if self.is_timing() && timing::conceals(self.db, view.ty) {
            return shape;
        }
        view.node = view.node.map(|inner| self.labeled_node(terms, Some(inner), position));
        let is_opaque = matches!(view.ty.kind(), TyKind::Opaque(..));
        for (index, (part, reach)) in
            self.out.shapes.reached(self.db, shape).into_iter().enumerate()
        {
            if !is_opaque && self.out.shapes[part].ty != Ty::unit() {
                view.parts[index] = self.labeled_view(part, &position.through(reach));
            }
        }
        self.out.shapes.add(view)
    }

    /// The shape of one field of a struct, enum or union.
    pub(super) fn field(&mut self, of: ShapeId, variant: u32, index: u32) -> ShapeId {
        if let Some(shape) = self.fields.get(&(of, variant, index)) {
            return *shape;
        }
        let Shape { ty, node, parts, lent } = self.out.shapes[of].clone();
        let TyKind::Adt(adt, erased) = ty.kind() else { return ShapeId::EMPTY };
        let Some(declared) = decl::variants(self.db, adt).get(variant as usize) else {
            return ShapeId::EMPTY;
        };
        let Some(&(_, written)) = declared.fields.get(index as usize) else {
            return ShapeId::EMPTY;
        };
        let is_public = self.is_timing() && timing::is_public_field(self.db, adt, variant, index);
        let plain =
            node.filter(|_| !is_public).map_or(Plain::Exact, |outer| Plain::Field { outer, lent });
        let mut position = Position::new(plain, Declared::Field(declared.def, index));
        position.subst = Some(Rc::new(Subst { erased, shapes: parts.into_vec() }));
        if adt.as_lang_item(self.db) == Some(LangItem::UnsafeCell) {
            position.zone = Zone::Cell;
        }
        let shape = self.instantiate(written, &position);
        self.fields.insert((of, variant, index), shape);
        shape
    }
}

/// The arguments of a struct or enum, up to the first that has a default.
fn element_types(db: &dyn Db, ty: Ty) -> Vec<Ty> {
    let TyKind::Adt(adt, args) = ty.kind() else { return Vec::new() };
    let required =
        (0..args.len()).take_while(|index| decl::param_default(db, adt, *index).is_none());
    required.filter_map(|index| args[index].as_type()).collect()
}

/// Whether it is a type like `Vec<Tainted<String, UserInput>>`.
fn holds_only_taint(db: &dyn Db, ty: Ty) -> bool {
    let is_tainted = |element: Ty| match element.kind() {
        TyKind::Tainted(inner, _) => inner != Ty::unit(),
        _ => holds_only_taint(db, element),
    };
    matches!(ty.kind(), TyKind::Adt(adt, _) if adt.has_attr(db, "container"))
        && element_types(db, ty).into_iter().all(is_tainted)
}

/// Whether it is a type like `Vec<Sanitized<String, ShellEscape>>`.
fn holds_only_sanitized(db: &dyn Db, ty: Ty) -> bool {
    let is_sanitized = |element: Ty| match element.kind() {
        TyKind::Adt(adt, _) if adt.as_lang_item(db) == Some(LangItem::Sanitized) => true,
        _ => holds_only_sanitized(db, element),
    };
    matches!(ty.kind(), TyKind::Adt(adt, _) if adt.has_attr(db, "container"))
        && element_types(db, ty).into_iter().all(is_sanitized)
}

/// Whether it is a type like `Vec<_>`, which names a container and asks for the rest.
fn has_only_holes(db: &dyn Db, ty: Ty) -> bool {
    let elements = element_types(db, ty);
    !elements.is_empty() && elements.into_iter().all(|element| element.kind() == TyKind::Hole)
}
