//! Where an item names roles: in its declaration, its attributes and its macros.

use crate::ids::{Db, DefId, DefKind};
use crate::store::{ExprId, TypeId};

/// Marks the enum without variants that a `role` item becomes. No program can write it.
pub(crate) const ROLE: &str = "<role>";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RoleForms {
    /// In a signature.
    pub claims: Vec<(Claim, TypeId)>,
    /// In a body.
    pub uses: Vec<RoleUse>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    /// `role Name >= R;`
    Dominates,
    Sufficient,
    Necessary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoleMacro {
    Guard,
    Check,
    With,
    Limit,
    As,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RoleUse {
    pub form: RoleMacro,
    /// The call into the library, which stands where the macro does.
    pub call: ExprId,
    /// The calls of the `guard!`s whose closures it stands in, innermost first.
    pub guards: Vec<ExprId>,
}

impl RoleMacro {
    pub const ALL: [RoleMacro; 5] = [Self::Guard, Self::Check, Self::With, Self::Limit, Self::As];

    pub fn name(self) -> &'static str {
        ["guard", "check", "with_role", "limit_role", "as_role"][self as usize]
    }

    pub fn is_modifier(self) -> bool {
        matches!(self, Self::With | Self::Limit | Self::As)
    }
}

impl DefId {
    /// Whether it is written as a `role`.
    pub fn is_role(self, db: &dyn Db) -> bool {
        self.kind(db) == DefKind::Enum && !self.is_in_library(db) && self.has_attr(db, ROLE)
    }
}
