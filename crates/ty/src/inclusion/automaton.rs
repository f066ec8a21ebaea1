//! A deterministic automaton over characters, built as far as it is walked.
//!
//! The DFAs of `regex-automata` cannot decide a Unicode `\b`, so this one steps its NFA.

use regex_automata::nfa::thompson::{Compiler, Config, NFA, State, WhichCaptures};
use regex_automata::util::primitives::StateID;
use regex_syntax::hir::Hir;
use rustc_hash::FxHashMap;

use super::{Budget, Exhausted};

const MAX_NFA_BYTES: usize = 2 << 20;

/// Where the NFA can be, and a character that assertions cannot tell from the last one read.
type Subset = (Vec<StateID>, Option<char>);

pub(super) struct Automaton {
    nfa: NFA,
    subsets: Vec<Subset>,
    numbers: FxHashMap<Subset, u32>,
    steps: FxHashMap<(u32, char), u32>,
    accepting: FxHashMap<u32, bool>,
    /// For each state of the NFA, the last round of `follow_empty_moves` that reached it.
    reached: Vec<u32>,
    round: u32,
}

impl Automaton {
    pub const START: u32 = 0;

    pub fn new(hir: &Hir) -> Result<Automaton, Exhausted> {
        let config =
            Config::new().which_captures(WhichCaptures::None).nfa_size_limit(Some(MAX_NFA_BYTES));
        let nfa = Compiler::new().configure(config).build_from_hir(hir).map_err(|_| Exhausted)?;
        let start = (vec![nfa.start_anchored()], None);
        Ok(Automaton {
            reached: vec![0; nfa.states().len()],
            nfa,
            subsets: vec![start.clone()],
            numbers: FxHashMap::from_iter([(start, Automaton::START)]),
            steps: FxHashMap::default(),
            accepting: FxHashMap::default(),
            round: 0,
        })
    }

    pub fn is_dead(&self, state: u32) -> bool {
        self.subsets[state as usize].0.is_empty()
    }

    pub fn accepts(&mut self, state: u32, budget: &mut Budget) -> Result<bool, Exhausted> {
        if let Some(&known) = self.accepting.get(&state) {
            return Ok(known);
        }
        let (states, before) = self.subsets[state as usize].clone();
        let window = String::from_iter(before);
        let states = self.follow_empty_moves(states, window.as_bytes(), window.len(), budget)?;
        let accepts = states.iter().any(|&id| matches!(self.nfa.state(id), State::Match { .. }));
        self.accepting.insert(state, accepts);
        Ok(accepts)
    }

    pub fn step(&mut self, state: u32, read: char, budget: &mut Budget) -> Result<u32, Exhausted> {
        if let Some(&known) = self.steps.get(&(state, read)) {
            return Ok(known);
        }
        let (mut states, before) = self.subsets[state as usize].clone();
        let window: String = before.into_iter().chain([read]).collect();
        for (at, byte) in window.bytes().enumerate().skip(before.map_or(0, char::len_utf8)) {
            let ready = self.follow_empty_moves(states, window.as_bytes(), at, budget)?;
            let moved = ready.into_iter().filter_map(|id| match self.nfa.state(id) {
                State::ByteRange { trans } => trans.matches_byte(byte).then_some(trans.next),
                State::Sparse(moves) => moves.matches_byte(byte),
                State::Dense(moves) => moves.matches_byte(byte),
                _ => None,
            });
            states = moved.collect();
        }
        states.sort_unstable();
        states.dedup();
        let looks_back = !states.is_empty() && !self.nfa.look_set_any().is_empty();
        let subset = (states, looks_back.then(|| self.stand_in(read)));
        let next = *self.numbers.entry(subset).or_insert_with_key(|subset| {
            self.subsets.push(subset.clone());
            self.subsets.len() as u32 - 1
        });
        self.steps.insert((state, read), next);
        Ok(next)
    }

    fn stand_in(&self, character: char) -> char {
        let looks = self.nfa.look_set_any();
        match character {
            '\n' | '\r' if looks.contains_anchor_line() => character,
            _ if !looks.contains_word() || !regex_syntax::is_word_character(character) => ' ',
            _ if character.is_ascii() => 'a',
            _ => 'é',
        }
    }

    /// The states that read a byte or accept, reached from `pending` at the offset `at` of `window`.
    fn follow_empty_moves(
        &mut self,
        mut pending: Vec<StateID>,
        window: &[u8],
        at: usize,
        budget: &mut Budget,
    ) -> Result<Vec<StateID>, Exhausted> {
        self.round += 1;
        let mut ready = Vec::new();
        while let Some(id) = pending.pop() {
            budget.spend(1)?;
            if std::mem::replace(&mut self.reached[id.as_usize()], self.round) == self.round {
                continue;
            }
            match self.nfa.state(id) {
                State::Union { alternates } => pending.extend_from_slice(alternates),
                State::BinaryUnion { alt1, alt2 } => pending.extend([*alt1, *alt2]),
                State::Capture { next, .. } => pending.push(*next),
                State::Look { look, next } => {
                    let holds = self.nfa.look_matcher().matches(*look, window, at);
                    pending.extend(holds.then_some(*next));
                }
                State::Fail => {}
                State::ByteRange { .. }
                | State::Sparse(_)
                | State::Dense(_)
                | State::Match { .. } => ready.push(id),
            }
        }
        Ok(ready)
    }
}
