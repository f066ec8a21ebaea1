//! The outlives bounds that a generic associated type must declare.
//!
//! If every use of it in its trait is known to meet a bound such as `Self: 'a`, an impl could rely
//! on that bound. Rust then demands that it is written.

use teras_hir::{Code, Db, DefId, DefKind, Diagnostic};

use super::Checker;
use super::outlives::Outlives;
use crate::{Arg, Args, Fold, Region, Ty, TyKind, decl, traits};

/// The positions, among the type's arguments, of something and of a lifetime that it outlives.
type Bound = (usize, usize);

impl Checker<'_> {
    pub(super) fn lending_type(&mut self) {
        let (db, assoc) = (self.db, self.def);
        if assoc.kind(db) != DefKind::TypeAlias || self.signature.generics.is_empty() {
            return;
        }
        let Some(owner) = traits::declaring_trait(db, assoc) else { return };
        let others = owner.children(db).iter().filter(|&&item| item != assoc);
        let everywhere =
            others.filter_map(|&item| bounds_met_in(db, item, assoc)).reduce(|mut common, met| {
                common.retain(|bound| met.contains(bound));
                common
            });
        let declared = Outlives::new(db, traits::assumptions(db, assoc), []);
        let params = decl::generics(db, assoc).identity;
        let mut missing = Vec::new();
        for (longer, shorter) in everywhere.unwrap_or_default() {
            if let Arg::Region(shorter) = params[shorter]
                && !declared.holds(params[longer], shorter)
            {
                missing.push(format!("{}: {}", params[longer].display(db), shorter.display(db)));
            }
        }
        if !missing.is_empty() {
            let (name, missing) = (assoc.name(db), missing.join(", "));
            let message = format!("`{name}` must declare the bound `{missing}`");
            self.report(
                Diagnostic::error(Code::DanglingReference, self.name(), message)
                    .with_label("each use of it in the trait meets that bound")
                    .with_help(format!("add `where {missing}`, so that an impl can lend from it")),
            );
        }
    }
}

/// `None` if the item does not use the associated type.
fn bounds_met_in(db: &dyn Db, item: DefId, assoc: DefId) -> Option<Vec<Bound>> {
    let mut uses: Vec<Args> = Vec::new();
    let mut note = |ty: Ty| {
        if let TyKind::Projection(def, args) = ty.kind()
            && def == assoc
        {
            uses.push(args);
        }
        false
    };
    let mut inputs = Vec::new();
    if item.kind(db) == DefKind::Function {
        let sig = decl::fn_sig(db, item);
        sig.any_type(&mut note);
        inputs.extend(sig.params.iter().copied());
    } else if item.kind(db) == DefKind::TypeAlias {
        decl::implied_bounds(db, item).iter().for_each(|bound| _ = bound.any_type(&mut note));
    }
    if uses.is_empty() {
        return None;
    }
    let known = Outlives::new(db, traits::assumptions(db, item), inputs);
    let mut met = Vec::new();
    let args = || uses.iter().flat_map(|args| args.iter().copied().enumerate());
    for (position, shorter) in args() {
        let Arg::Region(region @ Region::Param(_)) = shorter else { continue };
        for (other, longer) in args() {
            let may_end = matches!(longer, Arg::Type(_) | Arg::Region(Region::Param(_)));
            let bound = (other, position);
            if may_end && longer != shorter && known.holds(longer, region) && !met.contains(&bound)
            {
                met.push(bound);
            }
        }
    }
    Some(met)
}
