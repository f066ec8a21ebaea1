//! The roles of one program, and the meaning of terms over them.

use biodivine_lib_bdd::{BddVariable, BddVariableSet};

use crate::{Role, Term, TooLarge};

/// How deep `amplify` can be nested.
pub const MOST_AMPLIFICATIONS: usize = 3;

/// Each name has a variable for itself, and one for each `amplify` around it.
pub(crate) const LEVELS: usize = MOST_AMPLIFICATIONS + 1;

const MOST_DECLARATIONS: usize = 1000;
const PARAMETERS: usize = 64;

/// `role Name >= dominated;`
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Declaration {
    /// With its modules, as in `staff::Admin`.
    pub path: String,
    pub dominated: Option<Term<usize>>,
}

/// A term names a declaration by its index. The numbers after those are generic parameters, about
/// which nothing is known.
#[derive(Debug)]
pub struct Algebra {
    pub(crate) declarations: Vec<Declaration>,
    /// The role that each variable stands for.
    pub(crate) meanings: Vec<Role>,
    zero: Role,
    one: Role,
}

impl PartialEq for Algebra {
    fn eq(&self, other: &Algebra) -> bool {
        self.declarations == other.declarations
    }
}

impl Eq for Algebra {}

impl Default for Algebra {
    fn default() -> Algebra {
        Algebra::new(Vec::new()).expect("only a declaration can reach a limit")
    }
}

impl Algebra {
    /// The error is the declaration at which a limit was reached.
    pub fn new(declarations: Vec<Declaration>) -> Result<Algebra, usize> {
        if declarations.len() > MOST_DECLARATIONS {
            return Err(MOST_DECLARATIONS);
        }
        let count = (declarations.len() + PARAMETERS) * LEVELS;
        let variables = BddVariableSet::new_anonymous(count as u16);
        let (zero, one) = (Role::new(variables.mk_false()), Role::new(variables.mk_true()));
        let mut meanings: Vec<Role> = Vec::with_capacity(count);
        for index in 0..count {
            let own = Role::new(variables.mk_var(BddVariable::from_index(index)));
            let below = if index % LEVELS == 0 { &zero } else { &meanings[index - 1] };
            meanings.push(own.join(below).map_err(|TooLarge| index / LEVELS)?);
        }
        let mut algebra = Algebra { declarations, meanings, zero, one };
        // Axioms may be circular, and may name later roles.
        let mut order: Vec<usize> = (0..algebra.declarations.len()).collect();
        loop {
            let mut has_grown = false;
            for &role in &order {
                has_grown |= algebra.obey_axiom(role).map_err(|TooLarge| role)?;
            }
            if !has_grown {
                return Ok(algebra);
            }
            order.reverse();
        }
    }

    /// Grows a role to what it must dominate, and tells whether it had to.
    fn obey_axiom(&mut self, role: usize) -> Result<bool, TooLarge> {
        let Some(dominated) = &self.declarations[role].dominated else { return Ok(false) };
        let (mut least, mut has_grown) = (self.zero(), false);
        for level in 0..LEVELS {
            least = least.join(&self.at_level(dominated, level)?)?;
            let meaning = &mut self.meanings[role * LEVELS + level];
            if !meaning.dominates(&least) {
                *meaning = meaning.join(&least)?;
                has_grown = true;
            }
        }
        Ok(has_grown)
    }

    pub fn zero(&self) -> Role {
        self.zero.clone()
    }

    pub fn one(&self) -> Role {
        self.one.clone()
    }

    pub fn role(&self, term: &Term<usize>) -> Result<Role, TooLarge> {
        if term.amplifications() > MOST_AMPLIFICATIONS {
            return Err(TooLarge);
        }
        self.at_level(term, 0)
    }

    /// `term` with `level` times `amplify` around each of its names.
    fn at_level(&self, term: &Term<usize>, level: usize) -> Result<Role, TooLarge> {
        match term {
            Term::Zero => Ok(self.zero()),
            Term::One => Ok(self.one()),
            // Only an axiom, amplified, reaches past the last level.
            Term::Named(name) => {
                let variable = name * LEVELS + level.min(MOST_AMPLIFICATIONS);
                self.meanings.get(variable).cloned().ok_or(TooLarge)
            }
            Term::Not(inner) => Ok(self.at_level(inner, level)?.complement()),
            Term::Join(a, b) => self.at_level(a, level)?.join(&self.at_level(b, level)?),
            Term::Meet(a, b) => self.at_level(a, level)?.meet(&self.at_level(b, level)?),
            // The laws of `amplify` leave this open, and only `1` is sure to be enough.
            Term::Amplify(inner) if inner.has_complement() => Ok(self.one()),
            Term::Amplify(inner) => self.at_level(inner, level + 1),
        }
    }

    /// Whether it is more than `0`, whatever roles the generic parameters stand for.
    pub fn is_never_zero(&self, role: &Role) -> bool {
        let first_parameter = self.declarations.len() * LEVELS;
        !role.is_zero() && !role.0.for_all_trigger(|it| it.to_index() >= first_parameter).is_false()
    }

    /// The declarations whose paths end in `name`. A whole path names only its own.
    pub(crate) fn named(&self, name: &str) -> Vec<usize> {
        let paths = || self.declarations.iter().map(|it| it.path.as_str()).zip(0..);
        let suffix = format!("::{name}");
        match paths().find(|(path, _)| *path == name) {
            Some((_, exact)) => vec![exact],
            None => paths().filter(|(path, _)| path.ends_with(&suffix)).map(|it| it.1).collect(),
        }
    }

    /// A declaration's own name, or its path where that would name another.
    pub(crate) fn name(&self, role: usize) -> &str {
        let path = &self.declarations[role].path;
        let own = path.rsplit("::").next().unwrap_or(path);
        if self.named(own) == [role] { own } else { path }
    }
}
