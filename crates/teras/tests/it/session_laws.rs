//! The laws of protocols, on random ones: subtyping is reflexive and transitive, duality undoes
//! itself and reverses subtyping, and each verdict is that of a small model. `SEED` picks others.

use std::collections::HashSet;

use crate::support::{Folder, Random, finish, teras};

const FAMILIES: usize = 6;
const MEMBERS: usize = 4;
/// Each is a subtype of those after it.
const MESSAGES: [&str; 3] = ["u8", "Labeled<u8, Internal>", "Labeled<u8, User>"];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Protocol {
    End,
    Message { is_own: bool, rank: usize, rest: Box<Protocol> },
    Choice { is_own: bool, arms: Vec<Protocol> },
    Rec(usize, Box<Protocol>),
    Var(usize),
}

use Protocol::{Choice, End, Message, Rec, Var};

impl Protocol {
    /// It may use the variables below `bound`.
    fn random(random: &mut Random, depth: u32, bound: usize) -> Protocol {
        match random.below(4) {
            _ if depth == 0 => [End, Var(random.below(bound.max(1)))][bound.min(1)].clone(),
            0 | 1 => Rec(bound, Box::new(Protocol::step(random, depth, bound + 1))),
            _ => Protocol::step(random, depth, bound),
        }
    }

    fn step(random: &mut Random, depth: u32, bound: usize) -> Protocol {
        let (is_own, count) = (random.below(2) == 0, random.below(5).saturating_sub(2));
        let rest = Protocol::random(random, depth - 1, bound);
        if count == 0 {
            return Message { is_own, rank: 1, rest: Box::new(rest) };
        }
        let others = (0..count).map(|index| Protocol::random(random, index as u32, bound * index));
        Choice { is_own, arms: others.chain([rest]).collect() }
    }

    fn map(&self, change: &mut dyn FnMut(&Protocol) -> Protocol) -> Protocol {
        match self {
            End | Var(_) => self.clone(),
            &Message { is_own, rank, ref rest } => {
                Message { is_own, rank, rest: change(rest).into() }
            }
            Choice { is_own, arms } => {
                Choice { is_own: *is_own, arms: arms.iter().map(change).collect() }
            }
            Rec(name, body) => Rec(*name, change(body).into()),
        }
    }

    fn dual(&self) -> Protocol {
        let mut dual = self.map(&mut Protocol::dual);
        if let Message { is_own, .. } | Choice { is_own, .. } = &mut dual {
            *is_own = !*is_own;
        }
        dual
    }

    fn replace(&self, name: usize, whole: &Protocol) -> Protocol {
        match *self {
            Var(own) if own == name => whole.clone(),
            Rec(own, _) if own == name => self.clone(),
            _ => self.map(&mut |part| part.replace(name, whole)),
        }
    }

    fn unfolded(&self) -> Protocol {
        if let Rec(name, body) = self { body.replace(*name, self) } else { self.clone() }
    }

    /// Moves some messages towards a supertype, or else towards a subtype, and turns a few round.
    fn varied(&self, random: &mut Random, is_up: bool) -> Protocol {
        let mut varied = self.map(&mut |part| part.varied(random, is_up));
        if let Message { is_own, rank, .. } = &mut varied {
            match random.below(12) {
                0 => *is_own = !*is_own,
                1..6 if *is_own == is_up => *rank = rank.saturating_sub(1),
                1..6 => *rank = (*rank + 1).min(MESSAGES.len() - 1),
                _ => {}
            }
        }
        varied
    }

    fn is_subtype(&self, other: &Protocol, assumed: &mut HashSet<(Protocol, Protocol)>) -> bool {
        if !assumed.insert((self.clone(), other.clone())) {
            return true;
        }
        match (self.unfolded(), other.unfolded()) {
            (End, End) => true,
            (Message { is_own, rank, rest }, Message { is_own: same, rank: other, rest: next }) => {
                let fits = if is_own { other <= rank } else { rank <= other };
                is_own == same && fits && rest.is_subtype(&next, assumed)
            }
            (Choice { is_own, arms }, Choice { is_own: same, arms: others }) => {
                (is_own, arms.len()) == (same, others.len())
                    && arms.iter().zip(&others).all(|(a, b)| a.is_subtype(b, assumed))
            }
            _ => false,
        }
    }

    /// One of its spellings, with `Dual`s here and there.
    fn spelled(&self, random: &mut Random) -> String {
        if random.below(6) == 0 {
            return format!("Dual<{}>", self.dual().spelled(random));
        }
        match self {
            End => "End".to_owned(),
            Message { is_own, rank, rest } => {
                let form = if *is_own { "Send" } else { "Recv" };
                format!("{form}<{}, {}>", MESSAGES[*rank], rest.spelled(random))
            }
            Choice { is_own, arms } => {
                let list =
                    arms.iter().map(|arm| arm.spelled(random)).collect::<Vec<_>>().join(", ");
                match arms.len() {
                    2 => format!("{}<{list}>", if *is_own { "Select" } else { "Branch" }),
                    _ => format!("{}<({list})>", if *is_own { "Choose" } else { "Offer" }),
                }
            }
            Rec(name, body) => format!("Rec<X{name}, {}>", body.spelled(random)),
            Var(name) => format!("Var<X{name}>"),
        }
    }
}

/// Conversions, one a line, that are all checked in one run.
#[derive(Default)]
struct Program(Vec<String>);

impl Program {
    fn converts(&mut self, from: &str, to: &str) -> usize {
        self.0.push(format!("fn f{}(c: Chan<{from}>) -> Chan<{to}> {{ c }}", self.0.len()));
        self.0.len()
    }

    fn refused_lines(&self) -> HashSet<usize> {
        let folder = Folder::with(&[("main.teras", &self.0.join("\n"))]);
        let mut command = teras();
        command.current_dir(folder.path()).args(["check", "--format", "json", "main.teras"]);
        let errors =
            finish(&mut command, b"").json().into_iter().filter(|it| it["severity"] == "error");
        let line = |error: serde_json::Value| {
            assert!(
                error["code"] == "label-leak" || error["code"] == "protocol-violation",
                "{error}"
            );
            error["line"].as_u64().unwrap() as usize
        };
        errors.map(line).collect()
    }
}

#[test]
fn subtyping_is_a_preorder_that_duality_reverses() {
    let random = &mut Random::new(std::env::var("SEED").map_or(1, |it| it.parse().unwrap()));
    let (mut program, mut members) = (Program::default(), Vec::new());
    for _ in 0..FAMILIES {
        let middle = Protocol::random(random, 4, 0);
        let higher = middle.varied(random, true);
        let family: [_; MEMBERS] =
            [middle.varied(random, false), higher.unfolded().varied(random, true), higher, middle];
        members.extend(family);
    }
    let (mut verdicts, mut involutions) = (Vec::new(), Vec::new());
    for (a, member) in members.iter().enumerate() {
        program.0.push(format!("session P{a} = {};", member.spelled(random)));
        let (twice, plain) = (format!("Dual<Dual<P{a}>>"), member.unfolded().spelled(random));
        involutions.extend([program.converts(&twice, &plain), program.converts(&plain, &twice)]);
        for b in (0..MEMBERS).map(|index| a - a % MEMBERS + index) {
            let forward = program.converts(&member.spelled(random), &format!("P{b}"));
            let reversed = program.converts(&format!("Dual<P{b}>"), &member.dual().spelled(random));
            verdicts.push(((a, b), forward, reversed));
        }
    }

    let refused = program.refused_lines();
    let assert_verdict = |line: usize, is_accepted: bool, law: &str| {
        let sessions = program.0.iter().filter(|line| line.starts_with("session"));
        let sessions = sessions.cloned().collect::<Vec<_>>().join("\n");
        assert!(
            refused.contains(&line) != is_accepted,
            "{law}: {}\n{sessions}",
            program.0[line - 1]
        );
    };
    involutions.iter().for_each(|&line| assert_verdict(line, true, "duality undoes itself"));
    let accepted = verdicts.iter().filter(|(_, line, _)| !refused.contains(line));
    let below: HashSet<(usize, usize)> = accepted.map(|verdict| verdict.0).collect();
    let mut chains = 0;
    for &((a, b), forward, reversed) in &verdicts {
        if a == b {
            assert_verdict(forward, true, "reflexivity");
        } else if (0..members.len())
            .any(|by| by != a && by != b && below.contains(&(a, by)) && below.contains(&(by, b)))
        {
            assert_verdict(forward, true, "transitivity");
            chains += 1;
        }
        assert_verdict(reversed, below.contains(&(a, b)), "duality reverses the order");
        assert_verdict(
            forward,
            members[a].is_subtype(&members[b], &mut HashSet::new()),
            "the model",
        );
    }
    assert!(chains >= 3 && below.len() + 10 < verdicts.len(), "the protocols are too much alike");
}
