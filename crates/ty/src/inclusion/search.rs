//! A shortest path through the product of automata.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::automaton::Automaton;
use super::{Budget, Exhausted, Inclusion, Pattern, Texts, alphabet};

const MAX_STEPS: usize = 1_500_000;

/// What a move costs in each automaton and in the product, where a state of an NFA costs one step.
const MOVE_COST: usize = 4;

pub(super) fn example(texts: &Texts) -> Inclusion {
    match find(texts) {
        Ok(None) => Inclusion::Included,
        Ok(Some(text)) => Inclusion::Counterexample(text),
        Err(Exhausted) => Inclusion::TooLarge,
    }
}

fn find(texts: &Texts) -> Result<Option<String>, Exhausted> {
    let parsed: Result<Vec<_>, _> = texts.patterns.iter().map(Pattern::parse).collect();
    let parsed = parsed.map_err(|_| Exhausted)?;
    let needed = parsed.iter().zip(&texts.patterns).filter(|(_, pattern)| pattern.must_match);
    let longest = needed.filter_map(|(hir, _)| hir.properties().maximum_len()).min();
    let longest = texts.longest.min(longest.unwrap_or(usize::MAX));
    if texts.shortest > longest {
        return Ok(None);
    }
    let mut budget = Budget(MAX_STEPS);
    let mut letters = alphabet::of(&parsed, &mut budget)?;
    let automata = parsed.iter().map(|hir| Automaton::new(&alphabet::restrict(hir, &letters)));
    let mut product = Product { texts, automata: automata.collect::<Result<_, _>>()?, budget };
    let found = product.shortest(&letters)?;
    if found.as_ref().is_none_or(|text| text.chars().all(alphabet::is_readable)) {
        return Ok(found);
    }
    letters.retain(|&letter| alphabet::is_readable(letter));
    Ok(product.shortest(&letters).ok().flatten().or(found))
}

struct Product<'a> {
    texts: &'a Texts,
    automata: Vec<Automaton>,
    budget: Budget,
}

/// A text: the index of a shorter one, and the character after it.
type Extension = Option<(usize, char)>;

impl Product<'_> {
    fn shortest(&mut self, letters: &[char]) -> Result<Option<String>, Exhausted> {
        let mut visited: Vec<Extension> = Vec::new();
        let mut seen = FxHashSet::default();
        // The texts that are 0, 1, … bytes longer than `length`, with the states that they lead to.
        let mut waiting =
            VecDeque::from([vec![(None, vec![Automaton::START; self.automata.len()])]]);
        let mut length = 0;
        while let Some(texts) = waiting.pop_front().filter(|_| length <= self.texts.longest) {
            for (text, states) in texts {
                if !seen.insert((states.clone(), length.min(self.texts.shortest))) {
                    continue;
                }
                if length >= self.texts.shortest && self.accepts(&states)? {
                    let backwards = std::iter::successors(text, |&(before, _)| visited[before]);
                    let backwards: Vec<char> = backwards.map(|(_, letter)| letter).collect();
                    return Ok(Some(backwards.into_iter().rev().collect()));
                }
                visited.push(text);
                for &letter in letters {
                    let Some(next) = self.step(&states, letter)? else { continue };
                    let bytes = letter.len_utf8();
                    waiting.resize_with(waiting.len().max(bytes), Vec::new);
                    waiting[bytes - 1].push((Some((visited.len() - 1, letter)), next));
                }
            }
            length += 1;
        }
        Ok(None)
    }

    fn accepts(&mut self, states: &[u32]) -> Result<bool, Exhausted> {
        for (index, automaton) in self.automata.iter_mut().enumerate() {
            let accepts = automaton.accepts(states[index], &mut self.budget)?;
            if accepts != self.texts.patterns[index].must_match {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// `None` once a pattern that must match no longer can.
    fn step(&mut self, states: &[u32], letter: char) -> Result<Option<Vec<u32>>, Exhausted> {
        self.budget.spend(MOVE_COST)?;
        let mut next = Vec::with_capacity(states.len());
        for (index, automaton) in self.automata.iter_mut().enumerate() {
            self.budget.spend(MOVE_COST)?;
            let state = automaton.step(states[index], letter, &mut self.budget)?;
            if self.texts.patterns[index].must_match && automaton.is_dead(state) {
                return Ok(None);
            }
            next.push(state);
        }
        Ok(Some(next))
    }
}
