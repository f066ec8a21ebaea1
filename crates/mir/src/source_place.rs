//! Places as the user wrote them: captures are variables again, and hidden pointers are seen through.

use teras_hir::store::BindingId;
use teras_hir::{Db, DefId, Node, Site, Store};
use teras_ty::infer::{ClosureKind, Inference, infer};
use teras_ty::{Ty, TyKind};

use crate::body::*;
use crate::draft::{Draft, Pointee};
use crate::types::{self, Types};

#[derive(Clone, Debug)]
pub(crate) struct SourcePlace {
    pub root: Root,
    pub root_ty: Ty,
    pub projections: Vec<Projection>,
}

#[derive(Clone, Debug)]
pub(crate) enum Root {
    Variable(BindingId),
    /// A variable of an enclosing body, seen from a closure of this kind.
    Captured(BindingId, ClosureKind),
    GuardVariable(BindingId),
    Static(DefId),
    /// What an overloaded `[]` gives.
    Element(Overloaded),
    /// What an overloaded `*` gives.
    Target(Overloaded),
    Temporary,
}

#[derive(Clone, Debug)]
pub(crate) struct Overloaded {
    pub base: Box<SourcePlace>,
    pub is_mutable: bool,
}

/// One body, with what is needed to speak of it.
pub(crate) struct Names<'a> {
    pub db: &'a dyn Db,
    pub types: &'a Types<'a>,
    pub store: &'a Store,
    pub inference: &'a Inference,
    pub draft: &'a Draft,
}

impl SourcePlace {
    /// The type that the first `count` projections lead to.
    pub fn ty_after(&self, count: usize) -> Ty {
        self.projections[..count].last().map_or(self.root_ty, |step| step.ty)
    }

    pub fn ty(&self) -> Ty {
        self.ty_after(self.projections.len())
    }

    pub fn prefix(&self, count: usize) -> SourcePlace {
        SourcePlace { projections: self.projections[..count].to_vec(), ..self.clone() }
    }

    pub fn binding(&self) -> Option<BindingId> {
        match self.root {
            Root::Variable(binding) | Root::Captured(binding, _) | Root::GuardVariable(binding) => {
                Some(binding)
            }
            Root::Static(_) | Root::Element(_) | Root::Target(_) | Root::Temporary => None,
        }
    }
}

impl<'a> Names<'a> {
    pub fn new(types: &'a Types<'a>, store: &'a Store, draft: &'a Draft) -> Names<'a> {
        Names { db: types.db, types, store, inference: infer(types.db, types.owner), draft }
    }

    pub fn binding_site(&self, binding: BindingId) -> Site {
        Site { def: self.types.owner, node: Node::Binding(binding) }
    }

    pub fn source_place(&self, local: Local, projections: &[Projection]) -> SourcePlace {
        let decl = &self.draft.body.locals[local];
        let place = |root, root_ty, rest: &[Projection]| SourcePlace {
            root,
            root_ty,
            projections: rest.to_vec(),
        };
        if let LocalKind::Variable(binding) = decl.kind {
            return place(Root::Variable(binding), decl.ty, projections);
        }
        if let Some(captured) = self.captured_place(local, projections) {
            return captured;
        }
        let (Some(pointee), [deref, rest @ ..]) = (self.draft.pointers.get(&local), projections)
        else {
            return place(Root::Temporary, decl.ty, projections);
        };
        let overloaded = |base: &Place| Overloaded {
            base: Box::new(self.source_place(base.local, &base.projections)),
            is_mutable: matches!(
                decl.ty.kind(),
                TyKind::Ref(_, teras_hir::store::Mutability::Mutable, _)
            ),
        };
        let root = match pointee {
            Pointee::Static(def) => Root::Static(*def),
            Pointee::GuardVariable(binding) => Root::GuardVariable(*binding),
            Pointee::Element(base) => Root::Element(overloaded(base)),
            Pointee::Target(base) => Root::Target(overloaded(base)),
        };
        place(root, deref.ty, rest)
    }

    fn captured_place(&self, local: Local, projections: &[Projection]) -> Option<SourcePlace> {
        let closure = self
            .draft
            .closure
            .as_ref()
            .filter(|_| self.draft.body.params.first() == Some(&local))?;
        let fields = projections.get(usize::from(closure.kind != ClosureKind::FnOnce)..)?;
        let (Projection { kind: ProjectionKind::Field { index, .. }, .. }, rest) =
            fields.split_first()?
        else {
            return None;
        };
        let captured = closure.captures.get(*index as usize)?;
        let rest = rest.get(usize::from(captured.is_borrowed)..).unwrap_or_default();
        Some(SourcePlace {
            root: Root::Captured(captured.binding, closure.kind),
            root_ty: self
                .inference
                .binding_types
                .get(captured.binding)
                .copied()
                .unwrap_or_else(types::error),
            projections: [&captured.projections[..], rest].concat(),
        })
    }

    /// The place in backquotes, or `otherwise` where the user has no name for it.
    pub fn quote_or(&self, place: &SourcePlace, otherwise: &str) -> String {
        match self.spell(place) {
            Some((text, true)) => format!("`{text}`"),
            Some((text, false)) => format!("the content of `{text}`"),
            None => otherwise.to_string(),
        }
    }

    pub fn quote(&self, place: &SourcePlace) -> String {
        self.quote_or(place, "this value")
    }

    /// The place as an expression, and whether that is all of it: no expression names the field of
    /// an enum's variant.
    pub fn spell(&self, place: &SourcePlace) -> Option<(String, bool)> {
        let (mut text, mut derefs) = match &place.root {
            Root::Variable(binding) | Root::Captured(binding, _) | Root::GuardVariable(binding) => {
                let binding = &self.store.bindings[*binding];
                ((!binding.is_hidden).then(|| binding.name.to_string())?, 0)
            }
            Root::Static(def) => (def.name(self.db).to_string(), 0),
            Root::Element(of) => {
                (format!("{}[…]", self.spell(&of.base)?.0.trim_start_matches('*')), 0)
            }
            Root::Target(of) => {
                let (base, _) = self.spell(&of.base)?;
                let bare = base.trim_start_matches('*');
                (bare.to_string(), 1 + base.len() - bare.len())
            }
            Root::Temporary => return None,
        };
        for (position, projection) in place.projections.iter().enumerate() {
            let base = place.ty_after(position);
            match projection.kind {
                ProjectionKind::Deref => {
                    derefs += 1;
                    continue;
                }
                ProjectionKind::Field { .. }
                    if teras_ty::resource::wrapped(self.db, base).is_some() =>
                {
                    continue;
                }
                ProjectionKind::Field { .. } if self.types.is_enum(base) => {
                    return Some(("*".repeat(derefs) + &text, false));
                }
                ProjectionKind::Field { index, .. } => {
                    let declared = self
                        .types
                        .variants(base)
                        .first()
                        .and_then(|it| it.fields.get(index as usize));
                    text += &declared.map_or(format!(".{index}"), |(name, _)| format!(".{name}"));
                }
                ProjectionKind::ConstantIndex { offset, from_end: false } => {
                    text += &format!("[{offset}]")
                }
                ProjectionKind::Index(_) | ProjectionKind::ConstantIndex { .. } => text += "[…]",
                ProjectionKind::Subslice { .. } => text += "[..]",
            }
            // Fields and indices look through pointers by themselves.
            derefs = 0;
        }
        Some(("*".repeat(derefs) + &text, true))
    }
}
