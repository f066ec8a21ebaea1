//! The types that an item declares: a function's, its fields', an impl's or an alias's.

use teras_hir::signature::{FieldStyle, SignatureKind};
use teras_hir::store::TypeId;
use teras_hir::{Db, DefId, DefKind, Name, signature};

use super::params::with_elided;
use super::{Lowered, generic_parent, generics, self_param};
use crate::lower::Lowering;
use crate::{FnSig, List, Predicate, Row, TraitRef, Ty, TyKind};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variant {
    /// The struct or union itself, or the enum's variant.
    pub def: DefId,
    pub style: FieldStyle,
    pub fields: Vec<(Name, Ty)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    /// A function's parameters, or the fields.
    pub(crate) inputs: List<Ty>,
    /// A function's result, the type of a constant or static, or an alias's target.
    pub(crate) output: Ty,
    pub(crate) row: Option<Row>,
    pub(crate) trait_ref: Option<TraitRef>,
    pub(crate) opaques: Vec<(TypeId, Vec<Predicate>)>,
    /// How many generic parameters there are, elided lifetimes included.
    pub(crate) param_count: u32,
}

impl Header {
    fn unknown(inputs: usize) -> Header {
        Header {
            inputs: (0..inputs).map(|_| Ty::error()).collect(),
            output: Ty::error(),
            row: None,
            trait_ref: None,
            opaques: Vec::new(),
            param_count: 0,
        }
    }
}

#[salsa::tracked(cycle_result = header_in_cycle)]
pub(crate) fn header(db: &dyn Db, def: DefId) -> Lowered<Header> {
    let mut lowering = Lowering::for_signature(db, def);
    let mut header = Header::unknown(0);
    match &signature(db, def).kind {
        SignatureKind::Function(function) => {
            (header.inputs, header.output) =
                lowering.function(function, |count| with_elided(db, def, count).identity);
            header.row = function.row.as_ref().and_then(|row| lowering.row(row));
            header.opaques = std::mem::take(&mut lowering.opaques);
        }
        SignatureKind::Fields { fields, .. } if def.has_attr(db, "session") => {
            header.inputs = fields.iter().map(|field| lowering.session_body(field.ty)).collect();
        }
        SignatureKind::Fields { fields, .. } => {
            header.inputs = fields.iter().map(|field| lowering.ty(field.ty)).collect();
        }
        SignatureKind::Impl { trait_ref, .. } => {
            let (self_ty, param_count) = impl_self(db, def).value;
            lowering.next_param = lowering.next_param.max(param_count);
            header.trait_ref = trait_ref.and_then(|path| {
                lowering.adding_params(|lowering| lowering.implemented_trait(path, self_ty))
            });
        }
        SignatureKind::Const { ty, .. }
        | SignatureKind::Static { ty, .. }
        | SignatureKind::TypeAlias { ty: Some(ty), .. } => {
            header.output = lowering.ty(*ty);
        }
        SignatureKind::TypeAlias { ty: None, .. }
        | SignatureKind::Enum
        | SignatureKind::Trait { .. }
        | SignatureKind::None => {}
    }
    header.param_count = lowering.next_param;
    Lowered::new(header, lowering)
}

fn header_in_cycle(db: &dyn Db, _: salsa::Id, def: DefId) -> Lowered<Header> {
    let inputs = match &signature(db, def).kind {
        SignatureKind::Function(function) => function.params.len(),
        SignatureKind::Fields { fields, .. } => fields.len(),
        _ => 0,
    };
    Lowered::in_cycle(db, def, Header::unknown(inputs))
}

/// An impl's `Self`, apart from its trait, which may mention it; and the parameters so far.
#[salsa::tracked(cycle_result = impl_self_in_cycle)]
pub(crate) fn impl_self(db: &dyn Db, def: DefId) -> Lowered<(Ty, u32)> {
    let mut lowering = Lowering::for_signature(db, def);
    let ty = match signature(db, def).kind {
        SignatureKind::Impl { self_ty, .. } => {
            lowering.adding_params(|lowering| lowering.ty(self_ty))
        }
        _ => Ty::error(),
    };
    Lowered::new((ty, lowering.next_param), lowering)
}

fn impl_self_in_cycle(db: &dyn Db, _: salsa::Id, def: DefId) -> Lowered<(Ty, u32)> {
    Lowered::in_cycle(db, def, (Ty::error(), 0))
}

/// The type of a constant or static, an alias's target, an impl's `Self`, or an ADT over its
/// own parameters. A variant has its enum's type, and a trait its `Self`.
pub fn type_of(db: &dyn Db, def: DefId) -> Ty {
    match def.kind(db) {
        DefKind::Struct | DefKind::Union | DefKind::Enum | DefKind::Effect => {
            Ty::new(TyKind::Adt(def, generics(db, def).identity))
        }
        DefKind::Variant => generic_parent(db, def).map_or(Ty::error(), |adt| type_of(db, adt)),
        DefKind::Function => Ty::new(TyKind::FnDef(def, generics(db, def).identity)),
        DefKind::Trait => Ty::new(TyKind::Param(self_param())),
        DefKind::Impl => impl_self(db, def).value.0,
        DefKind::Const | DefKind::Static | DefKind::TypeAlias => header(db, def).value.output,
        DefKind::Module | DefKind::Block | DefKind::Permission | DefKind::Unsupported => {
            Ty::error()
        }
    }
}

/// The signature of a function, or of a tuple struct's or variant's constructor.
pub fn fn_sig(db: &dyn Db, def: DefId) -> FnSig {
    if let Some((operation, call)) = def.as_arm_call(db) {
        return crate::effects::arm_call_sig(db, operation, call);
    }
    let header = &header(db, def).value;
    let (result, is_unsafe) = match &signature(db, def).kind {
        SignatureKind::Function(function) => (header.output, function.is_unsafe),
        _ => (type_of(db, def), false),
    };
    FnSig { params: header.inputs, result, row: header.row, is_unsafe }
}

/// `None` for an inherent impl, for one whose trait has an error, and for any other item.
pub fn impl_trait_ref(db: &dyn Db, def: DefId) -> Option<TraitRef> {
    if def.kind(db) == DefKind::Impl { header(db, def).value.trait_ref } else { None }
}

/// A struct or union has one.
#[salsa::tracked(returns(deref), cycle_result = variants_in_cycle)]
pub fn variants(db: &dyn Db, adt: DefId) -> Vec<Variant> {
    variants_with(db, adt, |def| header(db, def).value.inputs)
}

fn variants_in_cycle(db: &dyn Db, _: salsa::Id, adt: DefId) -> Vec<Variant> {
    variants_with(db, adt, |_| List::empty())
}

fn variants_with(db: &dyn Db, adt: DefId, types_of: impl Fn(DefId) -> List<Ty>) -> Vec<Variant> {
    let defs =
        if adt.kind(db) == DefKind::Enum { adt.children(db) } else { std::slice::from_ref(&adt) };
    let variant = |&def: &DefId| {
        let SignatureKind::Fields { style, fields, .. } = &signature(db, def).kind else {
            return Variant { def, style: FieldStyle::Unit, fields: Vec::new() };
        };
        let types = types_of(def).get().iter().copied().chain(std::iter::repeat(Ty::error()));
        Variant {
            def,
            style: *style,
            fields: fields.iter().map(|field| field.name.clone()).zip(types).collect(),
        }
    };
    defs.iter().map(variant).collect()
}
