//! Roles as they are written.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Term<Name> {
    Zero,
    One,
    Named(Name),
    Not(Box<Term<Name>>),
    Join(Box<Term<Name>>, Box<Term<Name>>),
    Meet(Box<Term<Name>>, Box<Term<Name>>),
    Amplify(Box<Term<Name>>),
}

impl<Name> Term<Name> {
    pub fn join(self, other: Self) -> Self {
        Term::Join(Box::new(self), Box::new(other))
    }

    pub fn meet(self, other: Self) -> Self {
        Term::Meet(Box::new(self), Box::new(other))
    }

    pub fn complement(self) -> Self {
        Term::Not(Box::new(self))
    }

    pub fn amplify(self) -> Self {
        Term::Amplify(Box::new(self))
    }

    pub fn has_complement(&self) -> bool {
        match self {
            Term::Zero | Term::One | Term::Named(_) => false,
            Term::Not(_) => true,
            Term::Join(a, b) | Term::Meet(a, b) => a.has_complement() || b.has_complement(),
            Term::Amplify(inner) => inner.has_complement(),
        }
    }

    /// How deep `amplify` is nested.
    pub fn amplifications(&self) -> usize {
        match self {
            Term::Zero | Term::One | Term::Named(_) => 0,
            Term::Not(inner) => inner.amplifications(),
            Term::Join(a, b) | Term::Meet(a, b) => a.amplifications().max(b.amplifications()),
            Term::Amplify(inner) => 1 + inner.amplifications(),
        }
    }
}

impl<Name: fmt::Display> fmt::Display for Term<Name> {
    /// A meet inside a join needs no parentheses, but is easier to read with them.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = |part: &Self| match (self, part) {
            (Term::Join(..), Term::Join(..)) | (Term::Meet(..), Term::Meet(..)) => part.to_string(),
            (_, Term::Join(..) | Term::Meet(..)) => format!("({part})"),
            _ => part.to_string(),
        };
        match self {
            Term::Zero => f.write_str("0"),
            Term::One => f.write_str("1"),
            Term::Named(name) => name.fmt(f),
            Term::Not(inner) => write!(f, "!{}", part(inner)),
            Term::Join(a, b) => write!(f, "{} join {}", part(a), part(b)),
            Term::Meet(a, b) => write!(f, "{} meet {}", part(a), part(b)),
            Term::Amplify(inner) => write!(f, "amplify({inner})"),
        }
    }
}
