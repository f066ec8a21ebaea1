//! Lifetimes: their names, their binders and their elision.

use teras_hir::signature::{Function, ParamKind};
use teras_hir::store::{TypeId, TypeRef};
use teras_hir::{Code, Diagnostic, Name, Site};

use super::Lowering;
use crate::{Fold, Interned, List, Param, Region, Ty, TyKind};

#[derive(Default)]
pub(super) struct Binder {
    /// An elided lifetime is named `'_`.
    pub(super) names: Vec<Name>,
}

/// A lifetime that means the same under any number of binders.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lifetime {
    Free(Region),
    /// `binder` counts from the outermost.
    Bound {
        binder: usize,
        index: u32,
    },
}

/// What a lifetime that is left out stands for.
#[derive(Clone, Copy)]
pub(super) enum Elision {
    Forbidden,
    /// In a result, where the parameters offer none or several.
    Ambiguous,
    NewParam,
    NewBound {
        binder: usize,
    },
    To(Lifetime),
}

impl Lowering<'_> {
    pub(super) fn enter_binder(&mut self, names: &[Name], site: Site) {
        self.binders.push(Binder::default());
        self.extend_binder(names, site);
    }

    pub(super) fn extend_binder(&mut self, names: &[Name], site: Site) {
        for name in names {
            if self.find_param(name).is_some() {
                let message = format!("the lifetime `{name}` is already declared");
                self.error(Code::DuplicateName, site, message);
            }
        }
        if let Some(binder) = self.binders.last_mut() {
            binder.names.extend(names.iter().cloned());
        }
    }

    /// A named lifetime, or an elided one.
    pub(super) fn region(&mut self, name: Option<&Name>, site: Site) -> Region {
        let lifetime = match name.filter(|&name| name != "'_") {
            Some(name) => self.named_lifetime(name, site),
            None => self.elided_lifetime(site),
        };
        self.mentioned.push(lifetime);
        self.offered.push(lifetime);
        match lifetime {
            Lifetime::Free(region) => region,
            Lifetime::Bound { binder, index } => match self.binders.len().checked_sub(binder + 1) {
                Some(depth) => Region::Bound { depth: depth as u32, index },
                None => Region::Erased,
            },
        }
    }

    fn named_lifetime(&mut self, name: &Name, site: Site) -> Lifetime {
        if name == "'static" {
            return Lifetime::Free(Region::Static);
        }
        for (binder, bound) in self.binders.iter().enumerate().rev() {
            if let Some(index) = bound.names.iter().rposition(|other| other == name) {
                return Lifetime::Bound { binder, index: index as u32 };
            }
        }
        if let Some(found) = self.find_param(name).filter(|found| found.kind == ParamKind::Lifetime)
        {
            return Lifetime::Free(Region::Param(found.param));
        }
        self.report(
            Diagnostic::error(
                Code::UnresolvedName,
                site,
                format!("the lifetime `{name}` is not declared"),
            )
            .with_help(format!("declare it among the generic parameters: `<{name}>`")),
        );
        Lifetime::Free(Region::Erased)
    }

    fn elided_lifetime(&mut self, site: Site) -> Lifetime {
        let help = match self.elision {
            Elision::To(lifetime) => return lifetime,
            Elision::NewParam => {
                let param = Param { index: self.next_param, name: Interned::new("'_".into()) };
                self.next_param += 1;
                return Lifetime::Free(Region::Param(param));
            }
            Elision::NewBound { binder } => {
                let Some(bound) = self.binders.get_mut(binder) else {
                    return Lifetime::Free(Region::Erased);
                };
                bound.names.push("'_".into());
                return Lifetime::Bound { binder, index: bound.names.len() as u32 - 1 };
            }
            Elision::Forbidden => "declare a lifetime parameter, as in `<'a>`, and write it here",
            Elision::Ambiguous => {
                "say which parameter the result borrows from by giving both one lifetime, such as \
                 `'a`, or return an owned value"
            }
        };
        self.report(
            Diagnostic::error(Code::IllFormedType, site, "this type needs a named lifetime")
                .with_help(help),
        );
        Lifetime::Free(Region::Erased)
    }

    pub(super) fn with_elision<T>(
        &mut self,
        elision: Elision,
        f: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = std::mem::replace(&mut self.elision, elision);
        let result = f(self);
        self.elision = outer;
        result
    }

    /// Lowers something in which each elided lifetime is a new parameter of the item.
    pub(crate) fn adding_params<T>(&mut self, f: impl FnOnce(&mut Self) -> T) -> T {
        self.with_elision(Elision::NewParam, f)
    }

    /// Lowers parameter types, and finds what an elided lifetime in the result then stands for.
    fn params(&mut self, params: &[TypeId], elision: Elision) -> (List<Ty>, Elision) {
        let outer_binders = self.binders.len();
        let mut offered = Vec::new();
        let types: List<Ty> = self.with_elision(elision, |this| {
            let lower = |&param| {
                let first = this.offered.len();
                let ty = this.ty(param);
                let mut own: Vec<Lifetime> = Vec::new();
                for &lifetime in &this.offered[first..] {
                    let is_inner =
                        matches!(lifetime, Lifetime::Bound { binder, .. } if binder >= outer_binders);
                    if !is_inner && !own.contains(&lifetime) {
                        own.push(lifetime);
                    }
                }
                offered.extend(own);
                ty
            };
            params.iter().map(lower).collect()
        });
        let in_result = match offered[..] {
            [only] => Elision::To(only),
            _ if types.has_error() => Elision::To(Lifetime::Free(Region::Erased)),
            _ => Elision::Ambiguous,
        };
        (types, in_result)
    }

    /// The parameters and result of a `fn` type or an `Fn` bound, under the innermost binder.
    pub(super) fn call_shape(
        &mut self,
        params: &[TypeId],
        result: Option<TypeId>,
    ) -> (List<Ty>, Ty) {
        let binder = self.binders.len().saturating_sub(1);
        let outer_offers = self.offered.len();
        let (params, elision) = self.params(params, Elision::NewBound { binder });
        let result = result.map(|written| {
            let result = self.with_elision(elision, |this| this.ty(written));
            self.check_bound_by_inputs(params, result, self.site(written));
            result
        });
        self.offered.truncate(outer_offers);
        (params, result.unwrap_or_else(Ty::unit))
    }

    /// A `for` lifetime in an output must be fixed by an input, or the output would be no one type.
    pub(super) fn check_bound_by_inputs(&mut self, inputs: impl Fold, output: Ty, site: Site) {
        if inputs.has_error() {
            return;
        }
        let fixed = innermost_bound(inputs.fold(&mut WithoutProjections));
        let free = innermost_bound(output).into_iter().find(|index| !fixed.contains(index));
        if let Some(name) = free.and_then(|index| self.binders.last()?.names.get(index as usize)) {
            let message = format!("this type uses the lifetime `{name}`, which no input mentions");
            self.error(Code::IllFormedType, site, message);
        }
    }

    /// The parameters and result of the function being lowered. `identity` gives its generic
    /// arguments from the number of its parameters, which is known once its own are lowered.
    pub(crate) fn function(
        &mut self,
        function: &Function,
        identity: impl FnOnce(u32) -> crate::Args,
    ) -> (List<Ty>, Ty) {
        let written: Vec<TypeId> = function.params.iter().map(|param| param.ty).collect();
        let (receiver, others) =
            written.split_at(usize::from(function.has_self).min(written.len()));
        let (own, _) = self.params(receiver, Elision::NewParam);
        let (others, mut elision) = self.params(others, Elision::NewParam);
        let params = own.iter().chain(&*others).copied().collect();
        let mut regions = Vec::new();
        receiver.iter().for_each(|&ty| self.receiver_regions(ty, &mut regions));
        regions.dedup();
        match regions[..] {
            [only] => elision = Elision::To(Lifetime::Free(only)),
            [] if own.has_error() => elision = Elision::To(Lifetime::Free(Region::Erased)),
            [] => {}
            _ => elision = Elision::Ambiguous,
        }
        self.opaque_args = Some(identity(self.next_param));
        let result =
            function.result.map(|result| self.with_elision(elision, |this| this.ty(result)));
        self.opaque_args = None;
        (params, result.unwrap_or_else(Ty::unit))
    }

    /// The lifetimes of the references through which a method takes `self`.
    fn receiver_regions(&self, id: TypeId, found: &mut Vec<Region>) {
        let lowered = self.recorded.iter().find(|entry| entry.0 == id).map(|entry| entry.1.kind());
        match (&self.store.types[id], lowered) {
            (TypeRef::Ref { .. }, Some(TyKind::Ref(region, _, mut target))) => {
                found.push(region);
                let own = crate::decl::generic_parent(self.db, self.def)
                    .map(|parent| crate::decl::type_of(self.db, parent));
                while let TyKind::Ref(region, _, inner) = target.kind()
                    && Some(target) != own
                {
                    found.push(region);
                    target = inner;
                }
            }
            (TypeRef::Path(path), _) => {
                for arg in path.segments.last().iter().flat_map(|last| &last.args) {
                    if let teras_hir::store::GenericArg::Type(inner) = arg {
                        self.receiver_regions(*inner, found);
                    }
                }
            }
            _ => {}
        }
    }
}

/// An associated type may ignore its arguments, so it fixes none of them.
struct WithoutProjections;

impl crate::Folder for WithoutProjections {
    fn ty(&mut self, ty: Ty) -> Ty {
        if matches!(ty.kind(), TyKind::Projection(..)) { Ty::unit() } else { ty.fold_parts(self) }
    }
}

/// The indices that a value uses of the binder right around it.
fn innermost_bound(value: impl Fold) -> Vec<u32> {
    let mut indices = Vec::new();
    value.map_regions(&mut |region, entered| {
        if let Region::Bound { depth, index } = region
            && depth == entered
        {
            indices.push(index);
        }
        region
    });
    indices
}
