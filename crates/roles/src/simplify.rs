//! A short term for a role, which leaves out what the axioms imply.

use biodivine_lib_bdd::{BddValuation, BddVariable};

use crate::algebra::LEVELS;
use crate::{Algebra, Role, Term, TooLarge};

/// Nobody reads a longer term.
const MOST_CLAUSES: usize = 64;

/// A variable's meaning, or its complement.
type Literal = (usize, bool);

/// The meet of its literals, with the role that this is.
type Clause = (Vec<Literal>, Role);

impl Algebra {
    /// `parameters` has the names of the generic parameters.
    pub fn show(&self, role: &Role, parameters: &[&str]) -> String {
        if role.is_zero() || role.is_one() {
            return u8::from(role.is_one()).to_string();
        }
        let literal = |variable: usize, is_positive: bool| {
            let name = match (variable / LEVELS).checked_sub(self.declarations.len()) {
                Some(parameter) => parameters.get(parameter).copied().unwrap_or("_"),
                None => self.name(variable / LEVELS),
            };
            let term = (0..variable % LEVELS).fold(Term::Named(name), |term, _| term.amplify());
            if is_positive { term } else { term.complement() }
        };
        // A join of meets for the role, or by De Morgan a meet of joins from its complement.
        let covers = [(self.cover(role), true), (self.cover(&role.complement()), false)];
        let covers = covers.into_iter().filter_map(|(cover, is_own)| Some((cover.ok()?, is_own)));
        let shortest = covers.min_by_key(|(cover, _)| cover.iter().map(Vec::len).sum::<usize>());
        let term = shortest.and_then(|(cover, is_own)| {
            let mut operators = [Term::meet, Term::join];
            operators.rotate_left(usize::from(!is_own));
            let clauses = cover.iter().filter_map(|clause| {
                clause.iter().map(|it| literal(it.0, it.1 == is_own)).reduce(operators[0])
            });
            clauses.reduce(operators[1])
        });
        term.map_or_else(|| "…".to_owned(), |term| term.to_string())
    }

    /// Clauses whose join is `role`. None of them, and none of their literals, can be left out.
    fn cover(&self, role: &Role) -> Result<Vec<Vec<Literal>>, TooLarge> {
        let mut variables: Vec<usize> =
            role.0.support_set().into_iter().map(BddVariable::to_index).collect();
        // Those that come first are the first to be left out.
        variables.sort_by_key(|&it| std::cmp::Reverse((it % LEVELS, it)));
        let (mut clauses, mut rest) = (Vec::new(), role.clone());
        while let Some(witness) = rest.0.most_negative_valuation() {
            if clauses.len() == MOST_CLAUSES {
                return Err(TooLarge);
            }
            let clause = self.widest_clause(role, &variables, &witness)?;
            rest = rest.without(&clause.1)?;
            clauses.push(clause);
        }
        clauses.sort_by(|a, b| a.0.cmp(&b.0));
        let mut earlier = vec![self.zero()];
        for (index, clause) in clauses.iter().enumerate() {
            earlier.push(earlier[index].join(&clause.1)?);
        }
        let (mut kept, mut later) = (Vec::new(), self.zero());
        for (index, (literals, own)) in clauses.into_iter().enumerate().rev() {
            if !earlier[index].join(&later)?.dominates(&own) {
                later = later.join(&own)?;
                kept.push(literals);
            }
        }
        kept.reverse();
        Ok(kept)
    }

    /// A clause within `role` that has the permission `witness`.
    fn widest_clause(
        &self,
        role: &Role,
        variables: &[usize],
        witness: &BddValuation,
    ) -> Result<Clause, TooLarge> {
        let mut literals: Vec<Literal> =
            variables.iter().map(|&it| (it, self.meanings[it].0.eval_in(witness))).collect();
        literals.sort_by_key(|literal| literal.1);
        let and = |clause: &Role, (variable, is_positive): Literal| match is_positive {
            true => clause.meet(&self.meanings[variable]),
            false => clause.without(&self.meanings[variable]),
        };
        let mut later = vec![self.one()];
        for (index, &literal) in literals.iter().rev().enumerate() {
            later.push(and(&later[index], literal)?);
        }
        let (mut kept, mut clause) = (Vec::new(), self.one());
        for (&literal, later) in literals.iter().zip(later.iter().rev().skip(1)) {
            if !role.dominates(&clause.meet(later)?) {
                clause = and(&clause, literal)?;
                kept.push(literal);
            }
        }
        kept.sort();
        Ok((kept, clause))
    }
}
