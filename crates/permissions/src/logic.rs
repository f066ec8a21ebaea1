//! Conditions on a context, as clauses.

use teras_hir::{Db, DefId};

/// Bounds one search. Giving up only makes less known, so it never accepts a wrong program.
const MAX_GUESSES: u32 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Literal {
    pub permission: DefId,
    pub is_held: bool,
}

/// True if any of its literals is.
pub type Clause = Vec<Literal>;

impl Literal {
    pub fn new(permission: DefId, is_held: bool) -> Literal {
        Literal { permission, is_held }
    }

    pub fn negated(self) -> Literal {
        Literal { is_held: !self.is_held, ..self }
    }
}

pub fn display(db: &dyn Db, clause: &[Literal]) -> String {
    let text =
        |it: &Literal| format!("{}{}", if it.is_held { "" } else { "!" }, it.permission.name(db));
    clause.iter().map(text).collect::<Vec<_>>().join(" || ")
}

/// Clauses that are all true.
pub struct Known<'a>(pub Vec<&'a [Literal]>);

impl Known<'_> {
    pub fn implies(&self, clause: &[Literal]) -> bool {
        let is_trivial = clause.iter().any(|it| clause.contains(&it.negated()));
        is_trivial || !self.has_model(clause.iter().map(|it| it.negated()).collect())
    }

    pub fn allows(&self, clause: &[Literal]) -> bool {
        clause.iter().any(|&literal| self.has_model(vec![literal]))
    }

    /// Whether the permission is held, if that follows.
    pub fn value(&self, permission: DefId) -> Option<bool> {
        [true, false].into_iter().find(|&held| self.implies(&[Literal::new(permission, held)]))
    }

    fn has_model(&self, mut chosen: Vec<Literal>) -> bool {
        self.search(&mut chosen, &mut { MAX_GUESSES })
    }

    fn search(&self, chosen: &mut Vec<Literal>, guesses: &mut u32) -> bool {
        let unmet = self.0.iter().filter(|clause| !clause.iter().any(|it| chosen.contains(it)));
        let open = unmet.map(|clause| -> Clause {
            clause.iter().copied().filter(|it| !chosen.contains(&it.negated())).collect()
        });
        let Some(shortest) = open.min_by_key(Vec::len) else { return true };
        shortest.into_iter().any(|literal| {
            let Some(left) = guesses.checked_sub(1) else { return true };
            *guesses = left;
            chosen.push(literal);
            let is_found = self.search(chosen, guesses);
            chosen.pop();
            is_found
        })
    }
}
