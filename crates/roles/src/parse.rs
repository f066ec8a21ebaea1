//! Reads a role that is given on the command line.

use crate::{Algebra, Role, Term, TooLarge};

/// It bounds the depth of the term too.
const MOST_WORDS: usize = 1000;

impl Algebra {
    /// The error is a phrase for the user.
    pub fn parse(&self, text: &str) -> Result<Role, String> {
        let too_large = |TooLarge| "this role is too large".to_owned();
        let spaced = text.replace('⊔', " join ").replace('⊓', " meet ");
        let spaced = spaced.replace('(', " ( ").replace(')', " ) ").replace('!', " ! ");
        let words: Vec<&str> = spaced.split_whitespace().collect();
        if words.len() > MOST_WORDS {
            return Err(too_large(TooLarge));
        }
        let mut parser = Parser { algebra: self, words: &words };
        let term = parser.join()?;
        match parser.words {
            [] => self.role(&term).map_err(too_large),
            _ => Err(parser.expected("`join` or `meet`")),
        }
    }
}

struct Parser<'a> {
    algebra: &'a Algebra,
    words: &'a [&'a str],
}

type Parsed = Result<Term<usize>, String>;

impl Parser<'_> {
    fn eat(&mut self, word: &str) -> bool {
        let is_next = self.words.first() == Some(&word);
        self.words = &self.words[usize::from(is_next)..];
        is_next
    }

    fn expected(&self, what: &str) -> String {
        match self.words.first() {
            Some(word) => format!("expected {what}, found `{word}`"),
            None => format!("expected {what} at the end"),
        }
    }

    fn join(&mut self) -> Parsed {
        let mut term = self.meet()?;
        while self.eat("join") {
            term = term.join(self.meet()?);
        }
        Ok(term)
    }

    fn meet(&mut self) -> Parsed {
        let mut term = self.operand()?;
        while self.eat("meet") {
            term = term.meet(self.operand()?);
        }
        Ok(term)
    }

    fn operand(&mut self) -> Parsed {
        let (word, rest) = match self.words {
            [] | [")" | "join" | "meet", ..] => return Err(self.expected("a role")),
            [word, rest @ ..] => (*word, rest),
        };
        self.words = rest;
        match word {
            "0" => Ok(Term::Zero),
            "1" => Ok(Term::One),
            "!" => Ok(self.operand()?.complement()),
            "(" => {
                let term = self.join()?;
                if self.eat(")") { Ok(term) } else { Err(self.expected("`)`")) }
            }
            "amplify" if rest.first() == Some(&"(") => match self.operand()? {
                term if term.has_complement() => Err("`amplify` takes a role without `!`".into()),
                term => Ok(term.amplify()),
            },
            name => self.name(name),
        }
    }

    fn name(&self, name: &str) -> Parsed {
        let algebra = self.algebra;
        let list = |roles: &[usize]| {
            let names = roles.iter().map(|&role| format!("`{}`", algebra.name(role)));
            names.collect::<Vec<_>>().join(", ")
        };
        let all: Vec<usize> = (0..algebra.declarations.len()).collect();
        match algebra.named(name)[..] {
            [role] => Ok(Term::Named(role)),
            [] if all.is_empty() => Err(format!("the program declares no role, so no `{name}`")),
            [] => Err(format!("there is no role `{name}`; the program declares {}", list(&all))),
            ref several => Err(format!("`{name}` could be any of {}", list(several))),
        }
    }
}
