//! Structs, unions and enums: their fields, their size and their parameters.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::signature::{ParamKind, SignatureKind};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, LangItem, Node, Site};

use super::Checker;
use crate::decl::mentions::add_determined;
use crate::traits::variance::{Variance, region_variances};
use crate::{Arg, Const, Flags, Fold, Ty, TyKind, decl, traits};

impl Checker<'_> {
    pub(super) fn adt(&mut self) {
        self.fields();
        self.unused_params();
        self.finite_size();
        if self.def.attrs(self.db).iter().any(|attr| {
            attr.name == "repr" && attr.arguments.iter().any(|name| name == "transparent")
        }) {
            self.transparent();
        }
    }

    pub(super) fn fields(&mut self) {
        let db = self.db;
        let SignatureKind::Fields { fields, .. } = &self.signature.kind else { return };
        let kind = self.def.kind(db);
        for (index, (field, ty)) in
            fields.iter().zip(decl::fn_sig(db, self.def).params.iter()).enumerate()
        {
            let site = self.site(field.ty);
            self.holds_values(*ty, site);
            if self.def.is_capability(db) {
                self.require_trait(LangItem::Sized, ty.erase(), site, "a permit is stored whole");
            } else if kind != DefKind::Struct || index + 1 < fields.len() {
                self.require_trait(
                    LangItem::Sized,
                    ty.erase(),
                    site,
                    "only the last field of a struct may lack one",
                );
            }
            if kind == DefKind::Union && !self.fits_in_union(ty.erase()) {
                let message = format!(
                    "a union cannot hold `{}`: it would not know when to drop it",
                    ty.display(db)
                );
                self.ill_formed(site, message, "use a `Copy` type, or wrap it in `ManuallyDrop`");
            }
        }
    }

    fn fits_in_union(&self, ty: Ty) -> bool {
        match ty.kind() {
            TyKind::Ref(..) => true,
            TyKind::Tuple(items) => items.iter().all(|&item| self.fits_in_union(item)),
            TyKind::Array(element, _) => self.fits_in_union(element),
            TyKind::Adt(adt, _) if adt.as_lang_item(self.db) == Some(LangItem::ManuallyDrop) => {
                true
            }
            _ => traits::is_copy(self.db, self.def, ty),
        }
    }

    fn field_types(&self) -> impl Iterator<Item = Ty> {
        decl::variants(self.db, self.def)
            .iter()
            .flat_map(|variant| &variant.fields)
            .map(|field| field.1)
    }

    /// Levels and the like may go unused: there is no marker to hold them, and they cost nothing.
    fn unused_params(&mut self) {
        let db = self.db;
        if self.signature.generics.is_empty()
            || self.def.as_lang_item(db) == Some(LangItem::PhantomData)
        {
            return;
        }
        let has_errors = |def| !decl::header(db, def).notes.diagnostics.is_empty();
        if self.field_types().any(|ty| ty.has_error())
            || decl::variants(db, self.def).iter().any(|variant| has_errors(variant.def))
        {
            return;
        }
        let variances = region_variances(db, self.def).iter().zip(0..);
        let mut used = variances
            .filter(|(own, _)| **own != Variance::Bivariant)
            .map(|(_, index)| index)
            .collect();
        add_determined(&mut used, decl::predicates(db, self.def));
        for (own, param) in self.signature.generics.iter().enumerate() {
            let marker = match param.kind {
                ParamKind::Type => param.name.to_string(),
                ParamKind::Lifetime => format!("&{} ()", param.name),
                _ => continue,
            };
            if !used.contains(&(own as u32)) {
                let message = format!("no field of `{}` uses `{}`", self.def.name(db), param.name);
                self.ill_formed(
                    self.param_site(own),
                    message,
                    format!("remove it, or add a field of type `PhantomData<{marker}>`"),
                );
            }
        }
    }

    fn finite_size(&mut self) {
        let db = self.db;
        let Some(&(variant, field)) = self_containing(db, self.def.krate(db)).get(&self.def) else {
            return;
        };
        let name = self.def.name(db);
        self.report(
            Diagnostic::error(
                Code::IllFormedType,
                self.name(),
                format!("`{name}` contains itself, so it has no finite size"),
            )
            .with_related(
                Site { def: variant, node: Node::Field(field) },
                format!("this field leads back to `{name}`"),
            )
            .with_help(
                "put the field's value in a `Box`, an `Rc` or a `Vec`, or behind a reference",
            ),
        );
    }

    fn transparent(&mut self) {
        if self.field_types().filter(|&ty| !is_empty(self.db, ty.erase(), 0)).count() > 1 {
            let message = format!(
                "`{}` is transparent, but more than one of its fields holds data",
                self.def.name(self.db)
            );
            self.ill_formed(self.name(), message, "remove `#[repr(transparent)]`");
        }
    }
}

/// Whether a type has no size and needs no alignment.
fn is_empty(db: &dyn Db, ty: Ty, depth: u32) -> bool {
    let is_empty = |part: Ty| depth < 16 && is_empty(db, part, depth + 1);
    match ty.kind() {
        TyKind::Never | TyKind::Error | TyKind::FnDef(..) => true,
        TyKind::Tuple(items) => items.iter().copied().all(is_empty),
        TyKind::Array(element, len) => {
            is_empty(element)
                || len == Const::Value(0)
                    && matches!(element.kind(), TyKind::Int(int) if int.bits() == 8)
        }
        TyKind::Adt(adt, args) => {
            let variants = decl::variants(db, adt);
            !adt.has_attr(db, "repr")
                && variants.len() <= 1
                && variants
                    .iter()
                    .flat_map(|variant| &variant.fields)
                    .all(|field| is_empty(field.1.erase().substitute(&args)))
        }
        _ => false,
    }
}

/// The ADTs that hold themselves by value, one for each cycle, with the field that starts it.
#[salsa::tracked]
fn self_containing(db: &dyn Db, krate: teras_hir::Crate) -> FxHashMap<DefId, (DefId, u32)> {
    let mut walk = Containment {
        db,
        inline_params: FxHashMap::default(),
        open: Vec::new(),
        cycles: FxHashMap::default(),
    };
    for &def in krate.defs(db) {
        if matches!(def.kind(db), DefKind::Struct | DefKind::Union | DefKind::Enum) {
            walk.visit(def);
        }
    }
    walk.cycles
}

struct Containment<'db> {
    db: &'db dyn Db,
    /// For each ADT visited, the parameters whose values it holds with no pointer between.
    inline_params: FxHashMap<DefId, FxHashSet<u32>>,
    /// The ADTs being visited, each with the variant and field that the walk is in.
    open: Vec<(DefId, (DefId, u32))>,
    cycles: FxHashMap<DefId, (DefId, u32)>,
}

impl Containment<'_> {
    fn visit(&mut self, adt: DefId) {
        if self.inline_params.contains_key(&adt) {
            return;
        }
        if let Some(&(_, field)) = self.open.iter().find(|open| open.0 == adt) {
            self.cycles.entry(adt).or_insert(field);
            return;
        }
        let mut inline = FxHashSet::default();
        for variant in decl::variants(self.db, adt) {
            for (&(_, mut ty), index) in variant.fields.iter().zip(0..) {
                if ty.flags().intersects(Flags::PROJECTION) {
                    ty = traits::normalize(self.db, adt, ty);
                }
                self.open.push((adt, (variant.def, index)));
                self.holds(ty.erase(), &mut inline);
                self.open.pop();
            }
        }
        self.inline_params.insert(adt, inline);
    }

    fn holds(&mut self, ty: Ty, inline: &mut FxHashSet<u32>) {
        match ty.kind() {
            TyKind::Param(param) => _ = inline.insert(param.index),
            TyKind::Tuple(items) => items.iter().for_each(|&item| self.holds(item, inline)),
            TyKind::Array(element, _) | TyKind::Slice(element) => self.holds(element, inline),
            TyKind::Adt(adt, args) => {
                self.visit(adt);
                for (&arg, index) in args.iter().zip(0..) {
                    if let Arg::Type(arg) = arg
                        && self
                            .inline_params
                            .get(&adt)
                            .is_some_and(|params| params.contains(&index))
                    {
                        self.holds(arg, inline);
                    }
                }
            }
            _ => {}
        }
    }
}
