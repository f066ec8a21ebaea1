//! Random programs with roles, and an interpreter for them that shares nothing with the checker.

use crate::support::Random;

/// One bit for each kind of permission: bit `n` is in `A` if `n & 1`, `B` if `n & 2`, `C` if `n & 4`.
pub type Set = u8;

/// `C >= A meet B` leaves no permission of kind 3.
pub const ALL: Set = !(1 << 3);

pub const PRELUDE: &str = "role A; role B; role C >= A meet B;
fn coin(bits: &mut u32) -> bool { let bit = *bits & 1; *bits >>= 1; bit == 1 }
fn apply(code: impl FnOnce()) { code() }
fn limited<role R>(code: impl FnOnce()) { limit_role!<R>(code()) }
#[trusted] fn exactly<role R>(code: impl FnOnce()) { as_role!<R>(code()) }
";

const ROLES: [(&str, Set); 9] = [
    ("A", 0xAA),
    ("B", 0xCC),
    ("C", 0xF0),
    ("A meet B", 0x88),
    ("A join B", 0xEE),
    ("A join C", 0xFA),
    ("B join C", 0xFC),
    ("!A", 0x55),
    ("C meet !B", 0x30),
];

pub fn permissions() -> impl Iterator<Item = Set> {
    (0..8).map(|kind| 1 << kind).filter(|permission| permission & ALL != 0)
}

pub fn written(set: Set) -> String {
    let meet = |permission: Set| {
        let names = ROLES[..3].iter();
        let names = names
            .map(|(name, own)| format!("{}{name}", ["!", ""][usize::from(own & permission != 0)]));
        names.collect::<Vec<_>>().join(" meet ")
    };
    let parts = permissions().filter(|permission| set & permission != 0).map(meet);
    parts.reduce(|a, b| format!("{a} join {b}")).unwrap_or("0".to_owned())
}

pub enum Code {
    Check(usize),
    Call(usize),
    /// Leaves the innermost closure or function.
    MayReturn,
    Both(Box<Code>, Box<Code>),
    Either(Box<Code>, Box<Code>),
    Loop(Box<Code>),
    Closure(Box<Code>),
    With(usize, Box<Code>),
    Limit(usize, Box<Code>),
    As(usize, Box<Code>),
}

enum Stop {
    Return,
    RoleError,
}

impl Code {
    /// A call that could recur stands behind a coin, and the coins run out, so every run ends.
    pub fn random(random: &mut Random, own: usize, count: usize, depth: usize) -> Code {
        let (choice, role) =
            (random.below(if depth == 0 { 4 } else { 15 }), random.below(ROLES.len()));
        let mut part = || Box::new(Code::random(random, own, count, depth - 1));
        match choice {
            3 if own > 0 => Code::Call(random.below(own)),
            0..=3 => Code::Check(role),
            4..=6 => Code::Both(part(), part()),
            7 => Code::Either(part(), part()),
            8 => {
                let otherwise = part();
                Code::Either(Box::new(Code::Call(random.below(count))), otherwise)
            }
            9 => Code::Both(part(), Box::new(Code::Both(Box::new(Code::MayReturn), part()))),
            10 => Code::Loop(part()),
            11 => Code::Closure(part()),
            12 | 13 => Code::With(role, part()),
            _ if role % 2 == 0 => Code::Limit(role, part()),
            _ => Code::As(role, part()),
        }
    }

    pub fn text(&self) -> String {
        let name = |role: &usize| ROLES[*role].0;
        match self {
            Code::Check(role) => format!("check!(guard!<{}>(()));", name(role)),
            Code::Call(function) => format!("f{function}(bits);"),
            Code::MayReturn => "if coin(bits) { return; }".to_owned(),
            Code::Both(a, b) => format!("{} {}", a.text(), b.text()),
            Code::Either(a, b) => {
                format!("if coin(bits) {{ {} }} else {{ {} }}", a.text(), b.text())
            }
            Code::Loop(body) => format!("while coin(bits) {{ {} }}", body.text()),
            Code::Closure(body) => format!("apply(|| {{ {} }});", body.text()),
            Code::With(role, body) => format!("with_role!<{}>({{ {} }});", name(role), body.text()),
            Code::Limit(role, body) => {
                format!("limited::<{}>(|| {{ {} }});", name(role), body.text())
            }
            Code::As(role, body) => format!("exactly::<{}>(|| {{ {} }});", name(role), body.text()),
        }
    }

    /// Whether a run of it as a function ends without a role error.
    pub fn passes(&self, program: &[Code], context: Set, bits: &mut u32) -> bool {
        !matches!(self.run(program, context, bits), Err(Stop::RoleError))
    }

    fn run(&self, program: &[Code], context: Set, bits: &mut u32) -> Result<(), Stop> {
        let coin = |bits: &mut u32| std::mem::replace(bits, *bits >> 1) & 1 == 1;
        let set = |role: &usize| ROLES[*role].1 & ALL;
        let passes = match self {
            Code::Check(role) => set(role) & !context == 0,
            Code::Call(function) => program[*function].passes(program, context, bits),
            Code::MayReturn => return if coin(bits) { Err(Stop::Return) } else { Ok(()) },
            Code::Both(a, b) => {
                return a.run(program, context, bits).and_then(|()| b.run(program, context, bits));
            }
            Code::Either(a, b) => {
                return if coin(bits) { a } else { b }.run(program, context, bits);
            }
            Code::Loop(body) => {
                while coin(bits) {
                    body.run(program, context, bits)?;
                }
                true
            }
            Code::Closure(body) => body.passes(program, context, bits),
            Code::With(role, body) => return body.run(program, context | set(role), bits),
            Code::Limit(role, body) => body.passes(program, context & set(role), bits),
            Code::As(role, body) => body.passes(program, set(role), bits),
        };
        if passes { Ok(()) } else { Err(Stop::RoleError) }
    }
}
