//! Linear values, which must be moved on along every path.
//!
//! A type is linear if it owns a type marked `#[linear]`. Each body that can meet one is run over
//! abstract values that say which parts still hold something linear. A call of generic code is run
//! the same way, for its own type arguments, so that a function takes a linear value exactly if its
//! body moves it on. Only the library's `unsafe` containers say in attributes what they do.

mod calls;
mod drops;
mod frame;
mod kinds;
mod places;
mod report;
mod resources;
mod value;

use rustc_hash::FxHashSet;
use teras_hir::{Crate, Db, DefId, DefKind, Diagnostic, Site};
use teras_ty::traits::{self, Target};
use teras_ty::{Fold, decl};

use self::calls::Analysis;
use self::kinds::Kinds;
use crate::body::{Callee, TerminatorKind};

/// A program in which none of these stands can have no linear value.
const WORDS: [&str; 7] =
    ["Chan", "chan", "SecureSession", "connect", "accept", "resource", "AnyResource"];

/// A call during which its caller, or generic code under it, holds a linear value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HeldAcross {
    pub call: Site,
    /// What holds the value, as a message names it.
    pub holder: String,
    pub declared: Site,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Findings {
    diagnostics: Vec<Diagnostic>,
    held_across: Vec<HeldAcross>,
}

pub(crate) fn diagnostics(db: &dyn Db, def: DefId) -> &[Diagnostic] {
    if may_meet_linear(db, def) { &findings(db, def).diagnostics } else { &[] }
}

/// The calls of an item that must return, or a linear value would be lost with its frame.
pub fn held_across(db: &dyn Db, def: DefId) -> &[HeldAcross] {
    if may_meet_linear(db, def) { &findings(db, def).held_across } else { &[] }
}

/// Whether the item's program can have a linear value at all.
pub fn may_meet_linear(db: &dyn Db, def: DefId) -> bool {
    !def.is_in_library(db) && names_linear_types(db, def.krate(db))
}

#[salsa::tracked]
fn findings(db: &dyn Db, def: DefId) -> Findings {
    let mut analysis = Analysis::new(db, def);
    let summaries = analysis.run_item();
    Findings {
        diagnostics: report::diagnostics(&analysis, &summaries),
        held_across: report::held_across(&analysis, &summaries),
    }
}

/// Where an item loses a linear value whatever its generic arguments are.
#[salsa::tracked]
fn own_losses(db: &dyn Db, def: DefId) -> FxHashSet<Site> {
    let summaries = Analysis::new(db, def).run_item();
    summaries.iter().flat_map(|summary| &summary.losses).map(|loss| loss.site).collect()
}

fn program(db: &dyn Db, krate: Crate) -> impl Iterator<Item = Crate> {
    let crates = krate.dependencies(db).iter().copied().chain([krate]);
    crates.filter(move |&each| each != db.library())
}

#[salsa::tracked(returns(copy))]
fn names_linear_types(db: &dyn Db, krate: Crate) -> bool {
    let mut files = program(db, krate).flat_map(|each| each.files(db));
    files.any(|file| WORDS.iter().any(|word| file.source(db).contains(word)))
}

/// Whether generic code can meet a linear value that its arguments do not show: one that an impl
/// hides in an associated type, or that the code itself hands to a method of a bound.
#[salsa::tracked(returns(copy))]
fn hides_linear_values(db: &dyn Db, krate: Crate) -> bool {
    program(db, krate).flat_map(|each| each.defs(db)).any(|&def| {
        let is_implemented =
            || def.parent(db).is_some_and(|it| decl::impl_trait_ref(db, it).is_some());
        let mentions = |ty| Kinds::new(db, def).mentions_linear(traits::reveal(db, def, ty));
        match def.kind(db) {
            DefKind::TypeAlias => is_implemented() && mentions(decl::type_of(db, def)),
            DefKind::Function => {
                let result = decl::fn_sig(db, def).result;
                result.flags().intersects(teras_ty::Flags::OPAQUE)
                    && is_implemented()
                    && mentions(result)
                    || decl::generics(db, def).identity.has_params() && hands_to_bound(db, def)
            }
            _ => false,
        }
    })
}

fn hands_to_bound(db: &dyn Db, def: DefId) -> bool {
    let kinds = Kinds::new(db, def);
    let mut bodies = crate::drafts(db, def).iter().flat_map(|drafts| &drafts.bodies);
    bodies.any(|draft| {
        let mut types = draft.body.locals.values().map(|local| traits::reveal(db, def, local.ty));
        let is_open = |kind: &TerminatorKind| match *kind {
            // A function value is followed where it is made.
            TerminatorKind::Call { callee: Callee::Item { def: callee, args, .. }, .. } => {
                match traits::resolve_target(db, def, callee, args) {
                    Target::Item(callee, args) => {
                        args.has_params() && kinds::has_bounds(db, callee)
                    }
                    Target::Unknown => {
                        !callee.parent(db).is_some_and(|it| kinds::is_fn_trait(db, it))
                    }
                    _ => false,
                }
            }
            _ => false,
        };
        types.any(|ty| kinds.mentions_linear(ty))
            && draft.body.blocks.values().any(|block| is_open(&block.terminator.kind))
    })
}
