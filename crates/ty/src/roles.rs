//! From the types that stand for roles to the algebra that compares them.

use std::sync::Arc;

use teras_hir::roles::Claim;
use teras_hir::store::TypeId;
use teras_hir::{Code, Crate, Db, DefId, DefKind, Diagnostic, LangItem, Site, signature};
use teras_roles::{Algebra, Declaration, MOST_AMPLIFICATIONS, Modifier, Role, Term, TooLarge};

use crate::decl::{self, Lowered};
use crate::lower::Lowering;
use crate::subtype::{Refusal, Verdict};
use crate::{Fold, Ty, TyKind};

/// The roles that a crate can name.
#[derive(Debug, PartialEq, Eq)]
pub struct Roles {
    pub algebra: Arc<Algebra>,
    pub declared: Vec<DefId>,
    /// The declaration at which the algebra gave up, and so knows no role.
    too_large: Option<DefId>,
}

/// Why a type has no role.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// An error is already reported.
    Broken,
    TooLarge,
}

impl From<TooLarge> for Fault {
    fn from(TooLarge: TooLarge) -> Fault {
        Fault::TooLarge
    }
}

pub fn too_large(site: Site) -> Diagnostic {
    let help = format!(
        "`amplify` nests at most {MOST_AMPLIFICATIONS} deep; a large role gets smaller when the \
         roles that it meets with each other are declared next to each other"
    );
    Diagnostic::error(Code::LimitExceeded, site, "the roles here are too large to compare")
        .with_help(help)
}

#[salsa::tracked]
pub fn of(db: &dyn Db, krate: Crate) -> Roles {
    let declared: Vec<DefId> = krate.program_defs(db).filter(|def| def.is_role(db)).collect();
    let declare = |&role: &DefId| {
        let is_named = |def: &DefId| match def.parent(db) {
            Some(_) => def.kind(db) != DefKind::Block,
            None => def.krate(db) != krate,
        };
        let mut path: Vec<&str> =
            role.ancestors(db).filter(is_named).map(|def| def.name(db).as_str()).collect();
        path.reverse();
        let dominated = claims(db, role).next().and_then(|it| numbered(db, &declared, it.2));
        Declaration { path: path.join("::"), dominated }
    };
    let (algebra, too_large) = match Algebra::new(declared.iter().map(declare).collect()) {
        Ok(algebra) => (algebra, None),
        Err(last) => (Algebra::default(), declared.get(last).copied()),
    };
    Roles { algebra: Arc::new(algebra), declared, too_large }
}

impl Roles {
    pub fn role(&self, db: &dyn Db, ty: Ty) -> Result<Role, Fault> {
        let term = numbered(db, &self.declared, ty).filter(|_| self.too_large.is_none());
        Ok(self.algebra.role(&term.ok_or(Fault::Broken)?)?)
    }

    /// From the arguments of the library's `Scope`.
    pub fn modifier(&self, db: &dyn Db, [keeps, adds]: [Ty; 2]) -> Result<Modifier, Fault> {
        Ok(Modifier { keeps: self.role(db, keeps)?, adds: self.role(db, adds)? })
    }

    /// In simplified form. It may mention the parameters of `env`.
    pub fn show(&self, db: &dyn Db, env: DefId, role: &Role) -> String {
        let params = decl::generics(db, env).params.iter().map(|param| param.name.as_str());
        self.algebra.show(role, &params.collect::<Vec<_>>())
    }
}

pub fn is_operator(db: &dyn Db, def: DefId) -> bool {
    use LangItem::{RoleAmplify, RoleJoin, RoleMeet, RoleNot, RoleOne, RoleZero};
    matches!(
        def.as_lang_item(db),
        Some(RoleZero | RoleOne | RoleNot | RoleJoin | RoleMeet | RoleAmplify)
    )
}

fn term<Name>(db: &dyn Db, ty: Ty, name: &dyn Fn(Ty) -> Option<Name>) -> Option<Term<Name>> {
    let TyKind::Adt(def, args) = ty.kind() else { return name(ty).map(Term::Named) };
    let operand = |index: usize| term(db, args.get().get(index)?.as_type()?, name);
    Some(match def.as_lang_item(db) {
        Some(LangItem::RoleZero) => Term::Zero,
        Some(LangItem::RoleOne) => Term::One,
        Some(LangItem::RoleNot) => operand(0)?.complement(),
        Some(LangItem::RoleJoin) => operand(0)?.join(operand(1)?),
        Some(LangItem::RoleMeet) => operand(0)?.meet(operand(1)?),
        Some(LangItem::RoleAmplify) => operand(0)?.amplify(),
        _ => Term::Named(name(ty)?),
    })
}

fn numbered(db: &dyn Db, declared: &[DefId], ty: Ty) -> Option<Term<usize>> {
    term(db, ty, &|name| match name.kind() {
        TyKind::Adt(role, _) => declared.iter().position(|&each| each == role),
        TyKind::Param(param) => Some(declared.len() + param.index as usize),
        _ => None,
    })
}

/// A role as it is written.
pub fn written(db: &dyn Db, ty: Ty) -> Term<String> {
    term(db, ty, &|name| Some(name.display(db))).unwrap_or(Term::Named("_".to_owned()))
}

/// What an item's declaration and attributes say, where, and of which role.
pub fn claims(db: &dyn Db, def: DefId) -> impl Iterator<Item = (Claim, TypeId, Ty)> {
    let written = signature(db, def).store.roles.claims.iter().enumerate();
    written.map(move |(index, &(claim, id))| (claim, id, lowered_claims(db, def).value[index]))
}

#[salsa::tracked]
pub(crate) fn lowered_claims(db: &dyn Db, def: DefId) -> Lowered<Vec<Ty>> {
    let mut lowering = Lowering::for_signature(db, def);
    let written = signature(db, def).store.roles.claims.iter();
    Lowered::new(written.map(|claim| lowering.role(claim.1)).collect(), lowering)
}

pub(crate) fn declaration_fault(db: &dyn Db, role: DefId) -> Option<Diagnostic> {
    let is_deep =
        claims(db, role).any(|it| written(db, it.2).amplifications() > MOST_AMPLIFICATIONS);
    (is_deep || of(db, role.krate(db)).too_large == Some(role)).then(|| too_large(Site::name(role)))
}

/// A guard may be raised, which lets fewer contexts pass it.
pub(crate) fn compare(db: &dyn Db, env: DefId, sub: Ty, sup: Ty) -> Verdict {
    let roles = of(db, env.krate(db));
    let [found, wanted] = [sub, sup].map(|ty| ty.display(db));
    match (roles.role(db, sub), roles.role(db, sup)) {
        (Ok(sub), Ok(sup)) if sup.dominates(&sub) => Ok(()),
        (Ok(_), Ok(_)) => {
            let message = format!("the role `{wanted}` does not dominate `{found}`");
            let help = "a guard can only be raised; to lower it, `check!` it and `guard!` it again";
            Err(Refusal::new(Code::TypeMismatch, message, Some(help.to_owned())))
        }
        (Err(Fault::TooLarge), _) | (_, Err(Fault::TooLarge)) => {
            let error = too_large(Site::name(env));
            Err(Refusal::new(error.code, error.message, error.help))
        }
        _ if sub.has_error() || sup.has_error() || roles.too_large.is_some() => Ok(()),
        _ => Err(Refusal::Unrelated),
    }
}
