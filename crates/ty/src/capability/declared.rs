//! The capabilities that a module declares, ordered by their permits.

use teras_hir::{Db, DefId, Name};

use crate::{Flags, Fold, Ty, TyKind, decl};

type Permit = (Name, Ty);

fn permits(db: &dyn Db, def: DefId) -> &[Permit] {
    decl::variants(db, def).first().map_or(&[], |variant| &variant.fields)
}

/// Whether two declarations of one module mean the same by their generic parameters.
fn are_comparable(db: &dyn Db, a: DefId, b: DefId) -> bool {
    let [own, other] = [a, b].map(|def| decl::generics(db, def));
    let same_kinds = own.params.iter().map(|it| it.kind).eq(other.params.iter().map(|it| it.kind));
    a.parent(db) == b.parent(db) && same_kinds && {
        let renamed = decl::predicates(db, b).iter().map(|it| it.substitute(&own.identity));
        renamed.eq(decl::predicates(db, a).iter().copied())
    }
}

/// Why `held` does not allow all that `wanted` does. Labels count, so the types are the written ones.
pub(super) fn shortfall(db: &dyn Db, held: DefId, wanted: DefId) -> Option<String> {
    let [own, other] = [held, wanted].map(|def| def.name(db));
    if held.parent(db) != wanted.parent(db) {
        return Some(format!("`{own}` and `{other}` are declared in different modules"));
    }
    if !are_comparable(db, held, wanted) {
        return Some(format!("`{own}` and `{other}` differ in their generic parameters or bounds"));
    }
    let identity = decl::generics(db, held).identity;
    permits(db, wanted).iter().find_map(|(name, ty)| {
        let ty = ty.substitute(&identity);
        match permits(db, held).iter().find(|permit| permit.0 == *name) {
            None => Some(format!("`{own}` lacks the permit `{name}`, which `{other}` has")),
            Some(permit)
                if permit.1 == ty || (permit.1.flags() | ty.flags()).intersects(Flags::ERROR) =>
            {
                None
            }
            Some(permit) => Some(format!(
                "the permit `{name}` is a `{}` in `{own}`, but a `{}` in `{other}`",
                permit.1.display(db),
                ty.display(db)
            )),
        }
    })
}

/// The other declarations that have all the permits of this one.
#[salsa::tracked(returns(deref))]
fn wider_declarations(db: &dyn Db, def: DefId) -> Vec<DefId> {
    let is_wider = |other: &DefId| *other != def && shortfall(db, *other, def).is_none();
    siblings(db, def).filter(is_wider).collect()
}

fn siblings(db: &dyn Db, def: DefId) -> impl Iterator<Item = DefId> {
    let all = def.parent(db).into_iter().flat_map(|parent| parent.children(db));
    all.copied().filter(|other| other.is_capability(db))
}

/// What else the permits behind a `Cap` of this type may be, since a conversion only hides some.
pub fn wider(db: &dyn Db, ty: Ty) -> Vec<Ty> {
    match ty.kind() {
        TyKind::Adt(def, args) if def.is_capability(db) => {
            let others = wider_declarations(db, def).iter();
            others.map(|&other| Ty::new(TyKind::Adt(other, args))).collect()
        }
        _ => Vec::new(),
    }
}

/// The permits of all the declarations that conversions connect with this one, in an order that they
/// agree on. Each is laid out with room for all of them, and so can be read as any that allows less.
#[salsa::tracked(returns(deref))]
pub fn shared_permits(db: &dyn Db, def: DefId) -> Vec<(Name, Ty)> {
    let mut family = vec![def];
    let are_related =
        |a, b| wider_declarations(db, a).contains(&b) || wider_declarations(db, b).contains(&a);
    let mut next = 0;
    while let Some(&member) = family.get(next) {
        let new = |other: &DefId| !family.contains(other) && are_related(member, *other);
        family.extend(siblings(db, def).filter(new).collect::<Vec<_>>());
        next += 1;
    }
    let identity = decl::generics(db, def).identity;
    let mut all: Vec<Permit> = Vec::new();
    for member in siblings(db, def).filter(|it| family.contains(it)) {
        for (name, ty) in permits(db, member) {
            let permit = (name.clone(), ty.substitute(&identity));
            if !all.contains(&permit) {
                all.push(permit);
            }
        }
    }
    all
}
