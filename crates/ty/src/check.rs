//! All that can be wrong with an item outside its body.
//!
//! Types are compared erased, apart from their lifetimes; the flow checker compares labels and rows.

mod adts;
mod coherence;
mod effects;
mod impls;
pub(crate) mod indices;
mod lending;
mod lifetimes;
mod members;
mod outlives;
mod relation;
mod sessions;
mod signatures;

use teras_hir::diagnostic::Part;
use teras_hir::store::TypeId;
use teras_hir::{
    Code, Db, DefId, DefKind, Diagnostic, LangItem, Node, Signature, Site, lang_item, signature,
};

use crate::table::{Cause, Table};
use crate::{Predicate, TraitRef, Ty, decl, eval};

/// All that is wrong with an item outside its body.
#[salsa::tracked(returns(deref))]
pub fn item_diagnostics(db: &dyn Db, def: DefId) -> Vec<Diagnostic> {
    let mut diagnostics = signature_diagnostics(db, def).to_vec();
    diagnostics.extend(eval::item_diagnostics(db, def));
    if def.is_role(db) {
        diagnostics.extend(crate::roles::declaration_fault(db, def));
    }
    if def.kind(db) == DefKind::Module {
        diagnostics.extend(crate::capability::product::module_fault(db, def));
    }
    diagnostics
}

fn in_cycle(db: &dyn Db, _: salsa::Id, def: DefId) -> Vec<Diagnostic> {
    vec![decl::cycle_error(db, def)]
}

/// `item_diagnostics` without computing the item's value, so that inference may ask for it.
#[salsa::tracked(returns(deref), cycle_result = in_cycle)]
pub fn signature_diagnostics(db: &dyn Db, def: DefId) -> Vec<Diagnostic> {
    if matches!(def.kind(db), DefKind::Module | DefKind::Block | DefKind::Unsupported) {
        return Vec::new();
    }
    let mut checker = Checker {
        db,
        def,
        signature: signature(db, def),
        table: Table::new(db, def),
        reasons: Vec::new(),
        diagnostics: Vec::new(),
    };
    for diagnostic in decl::notes(db, def).into_iter().flat_map(|notes| &notes.diagnostics) {
        checker.report(diagnostic.clone());
    }
    checker.written_types();
    checker.generic_params();
    match def.kind(db) {
        DefKind::Struct if def.has_attr(db, "session") => checker.session(),
        DefKind::Struct | DefKind::Union | DefKind::Enum => checker.adt(),
        DefKind::Variant => checker.fields(),
        DefKind::Trait => checker.supertraits(),
        DefKind::Impl => checker.implementation(),
        DefKind::Function => checker.function(),
        DefKind::Const | DefKind::Static => checker.global(),
        DefKind::TypeAlias => checker.alias(),
        DefKind::Effect
        | DefKind::Module
        | DefKind::Block
        | DefKind::Permission
        | DefKind::Unsupported => {}
    }
    checker.effects();
    checker.member();
    checker.report_failures();
    if checker.diagnostics.is_empty() {
        checker.lifetimes();
        checker.lending_type();
    }

    checker.diagnostics
}

struct Checker<'db> {
    db: &'db dyn Db,
    def: DefId,
    signature: &'db Signature,
    table: Table<'db>,
    /// By `Cause`.
    reasons: Vec<Reason>,
    diagnostics: Vec<Diagnostic>,
}

/// Why something is required, for the error if it does not hold.
struct Reason {
    site: Site,
    code: Code,
    label: Option<String>,
}

impl Checker<'_> {
    fn name(&self) -> Site {
        Site::name(self.def)
    }

    fn site(&self, ty: TypeId) -> Site {
        Site { def: self.def, node: Node::Type(Part::Signature, ty) }
    }

    fn param_site(&self, index: usize) -> Site {
        Site { def: self.def, node: Node::GenericParam(index as u32) }
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        if !self.diagnostics.contains(&diagnostic) {
            self.diagnostics.push(diagnostic);
        }
    }

    fn ill_formed(&mut self, site: Site, message: impl Into<String>, help: impl Into<String>) {
        self.report(Diagnostic::error(Code::IllFormedType, site, message).with_help(help));
    }

    fn cause(&mut self, site: Site, code: Code, label: Option<String>) -> Cause {
        self.reasons.push(Reason { site, code, label });
        Cause(self.reasons.len() as u32 - 1)
    }

    fn lang_goal(&self, item: LangItem, ty: Ty) -> Option<Predicate> {
        Some(Predicate::Trait(TraitRef::new(lang_item(self.db, item)?, &[ty]), None))
    }

    fn require_trait(&mut self, item: LangItem, ty: Ty, site: Site, why: &str) {
        let cause = self.cause(site, Code::UnsatisfiedBound, Some(why.to_string()));
        if let Some(goal) = self.lang_goal(item, ty) {
            self.table.require(goal, cause);
        }
    }

    /// One error for each place, and for each thing that does not hold.
    fn report_failures(&mut self) {
        self.table.solve_pending();
        let mut reported = Vec::new();
        for failure in self.table.take_failures() {
            let Some(reason) = self.reasons.get(failure.cause.0 as usize) else { continue };
            if reported.iter().any(|&(site, leaf)| site == reason.site || leaf == failure.leaf) {
                continue;
            }
            reported.push((reason.site, failure.leaf));
            let mut diagnostic = failure.diagnostic(self.db, reason.site);
            if diagnostic.code == Code::UnsatisfiedBound {
                diagnostic.code = reason.code;
            }
            diagnostic.label = reason.label.clone().or(diagnostic.label);
            self.report(diagnostic);
        }
    }
}
