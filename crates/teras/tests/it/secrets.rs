//! What secrets leave in memory, and what their code and that of labels compiles to.

use crate::support::{Finished, Folder, finish, teras};

fn run(source: &str, variables: &[&str]) -> Finished {
    let folder = Folder::with(&[("main.teras", source)]);
    let mut command = teras();
    command.current_dir(folder.path()).args(["run", "main.teras"]).env_remove("TERAS_CHECK_HEAP");
    let finished = finish(command.envs(variables.iter().map(|name| (name, "1"))), b"");
    assert_eq!(finished.status, Some(0), "{finished:?}");
    finished
}

/// Prints, for each way to leave memory, whether a run of the secret's bytes is still there.
const LEAVING_MEMORY: &str = r#"
const MARK: u8 = 0xA5;

#[inline(never)]
fn report<T>(what: &str, start: *const T, size: usize) {
    let bytes = unsafe { std::slice::from_raw_parts(start as *const u8, size) };
    let is_left = bytes.windows(8).any(|run| run.iter().all(|byte| *byte == MARK));
    println!("{what}: {is_left}");
}

#[inline(never)]
fn consume<T>(value: T) { drop(value) }

fn main() {
    let small = Secret::new(u64::from_ne_bytes([MARK; 8]));
    let place = &raw const small;
    let moved = Box::new(small);
    report("moved word", place, 8);

    let large = (1u8, Secret::new([MARK; 200]));
    let place = &raw const large;
    let moved = Box::new(large);
    report("moved tuple", place, 201);
    let block = &raw const *moved;
    consume(moved);
    report("freed box", block, 201);

    let mut slot = std::mem::ManuallyDrop::new(Zeroizing::new([MARK; 64]));
    unsafe { std::mem::ManuallyDrop::drop(&mut slot) };
    report("dropped in place", &raw const slot, 64);

    let bytes = vec![MARK; 300];
    let block = bytes.as_ptr();
    consume(Secret::new(bytes));
    report("own buffer", block, 300);

    let mut growing = Zeroizing::new(vec![MARK; 400]);
    let block = growing.as_ptr();
    growing.reserve(1 << 22);
    report("outgrown buffer", block, 400);

    let mut keys = Vec::with_capacity(4);
    (0..4).for_each(|_| keys.push(Secret::new([MARK; 120])));
    let block = keys.as_ptr();
    keys.reserve(1 << 16);
    report("outgrown vector", block, 480);
    let last = &raw const keys[3];
    let popped = keys.pop();
    report("popped", last, 120);
    let last = &raw const keys[2];
    let removed = keys.remove(0);
    report("removed", last, 120);

    let shared = Rc::new(Secret::new([MARK; 90]));
    let (block, weak) = (Rc::as_ptr(&shared), Rc::downgrade(&shared));
    let unwrapped = Rc::try_unwrap(shared);
    report("kept by a weak pointer", block, 90);
}
"#;

/// Plain wrappers of the same names, which show that the program can see what is left.
const PLAIN_WRAPPERS: &str = "
struct Secret<T>(T);
impl<T> Secret<T> { fn new(value: T) -> Self { Secret(value) } }
struct Zeroizing;
impl Zeroizing { fn new<T>(value: T) -> T { value } }
";

#[test]
fn secrets_leave_nothing_in_freed_or_vacated_memory() {
    let zeroed = run(LEAVING_MEMORY, &[]).stdout;
    assert_eq!(zeroed.matches(": false").count(), 10, "{zeroed}");
    let plain = run(&format!("{PLAIN_WRAPPERS}{LEAVING_MEMORY}"), &[]).stdout;
    // An allocator may grow a block where it is, or reuse what was freed.
    assert!(plain.matches(": true").count() >= 7, "{plain}");
}

/// Runs each way to move a key, and prints whether its dead frames still have the key's bytes.
const DEAD_FRAMES: &str = r#"
const MARK: u8 = 0xA5;
const DEPTH: usize = 16384;

#[inline(never)]
fn key() -> Secret<[u8; 200]> { Secret::new([MARK; 200]) }

#[inline(never)]
fn pass<T>(value: T) -> T { value }

/// The frames of `action` lie below the address that this gives, out of reach of the search's own.
#[inline(never)]
fn deep_down(action: fn()) -> *const u8 {
    let room = [0u8; 2 * DEPTH];
    action();
    std::hint::black_box(&room).as_ptr()
}

#[inline(never)]
fn report(what: &str, action: fn()) {
    let start = deep_down(action).wrapping_sub(DEPTH) as *mut u8;
    let bytes = unsafe { std::slice::from_raw_parts_mut(start, DEPTH) };
    println!("{what}: {}", bytes.windows(64).any(|run| run.iter().all(|byte| *byte == MARK)));
    bytes.fill(0);
}

fn main() {
    report("passed", || { pass(pass((1u8, key()))); });
    report("taken", || { pass(Some(key()).take().unwrap()); });
    report("swapped", || std::mem::swap(&mut key(), &mut key()));
    report("captured", || { let key = key(); pass(move || pass(key))(); });
    report("shared", || { pass(Rc::try_unwrap(Rc::new(key())).ok()); });
    report("sorted", || [(2, key()), (1, key())].sort_by_key(|entry| entry.0));
    report("mapped", || { pass(std::collections::HashMap::from([(1, key())]).remove(&1)); });
}
"#;

#[test]
fn secrets_leave_nothing_in_dead_frames() {
    let zeroed = run(DEAD_FRAMES, &[]).stdout;
    assert_eq!(zeroed.matches(": false").count(), 7, "{zeroed}");
    let plain = run(&format!("{PLAIN_WRAPPERS}{DEAD_FRAMES}"), &[]).stdout;
    assert_eq!(plain.matches(": true").count(), 7, "{plain}");
}

#[cfg(target_arch = "x86_64")]
mod machine_code {
    use std::collections::BTreeMap;

    use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic, OpKind};

    /// The instructions of each function, by its name.
    fn disassemble(source: &str) -> BTreeMap<String, Vec<Instruction>> {
        let dump = super::run(source, &["TERAS_DUMP_CODE"]).stderr;
        let functions = dump.lines().filter_map(|line| line.split_once(' ')).map(|(hex, name)| {
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            let code: Vec<u8> = (0..hex.len()).step_by(2).map(byte).collect();
            let instructions = Decoder::new(64, &code, DecoderOptions::NONE).into_iter().collect();
            (name.trim_end_matches("<>").to_string(), instructions)
        });
        functions.collect()
    }

    /// Without the constants that follow the code.
    fn mnemonics(code: &[Instruction]) -> Vec<Mnemonic> {
        let all: Vec<Mnemonic> = code.iter().map(Instruction::mnemonic).collect();
        let end = all.iter().rposition(|it| matches!(it, Mnemonic::Ret | Mnemonic::Ud2));
        all[..=end.unwrap()].to_vec()
    }

    fn is_branch(mnemonic: &Mnemonic) -> bool {
        *mnemonic != Mnemonic::Jmp && format!("{mnemonic:?}").starts_with('J')
    }

    /// A call could hide a branch, so there may be none of those either.
    fn assert_straight(functions: &BTreeMap<String, Vec<Instruction>>, name: &str) {
        let code = mnemonics(&functions[name]);
        let is_suspect = |it: &Mnemonic| {
            is_branch(it) || matches!(it, Mnemonic::Div | Mnemonic::Idiv | Mnemonic::Call)
        };
        assert!(!code.iter().any(is_suspect), "{name}: {code:?}");
    }

    const STRAIGHT_LINE: &str = r#"
        type Word = ConstantTime<u64>;

        #[inline(never)]
        fn smaller(a: Word, b: Word) -> Word { a.ct_lt(&b).ct_select(a, b) }

        #[inline(never)]
        fn arithmetic(a: Word, b: Word) -> CtBool { ((a + b) * a - (!b ^ a)).ct_eq(&b) & !a.ct_gt(&b) }

        #[inline(never)]
        fn is_pin(pin: &Secret<u32>, guess: u32) -> Labeled<CtBool, System> {
            pin.expose_secret(|pin| (*pin ^ 5).ct_eq(&guess))
        }

        #[inline(never)]
        #[constant_time]
        fn mix(x: u32, y: u32) -> u32 {
            let bytes = (x.wrapping_mul(y).rotate_left(7) ^ (x >> 3)).to_be_bytes();
            u32::from_le_bytes(bytes).wrapping_sub(x.overflowing_add(y).1 as u32)
        }

        #[inline(never)]
        fn branching(a: u64, b: u64) -> u64 { if a < b { a } else { b } }

        #[inline(never)]
        fn guarded(table: &[u8], at: usize) -> u8 {
            if at >= table.len() { return 0; }
            speculation_barrier();
            table[at.after_barrier().into_inner()]
        }

        #[inline(never)]
        fn behind_a_call(at: u64) -> u64 {
            speculation_barrier();
            branching(at, 4).after_barrier().into_inner()
        }

        #[inline(never)]
        fn constructed(at: &u64) -> u64 { SpeculationSafe::new(*at).into_inner() }

        fn main() {
            let (a, b) = (ConstantTime::new(1), ConstantTime::new(2));
            let _ = (smaller(a, b), arithmetic(a, b), is_pin(&Secret::new(1), 2), mix(1, 2));
            let _ = (guarded(&[1], 0), behind_a_call(1), constructed(&1));
        }
    "#;

    #[test]
    fn constant_time_code_has_no_branch_and_a_barrier_is_lfence() {
        let functions = disassemble(STRAIGHT_LINE);
        let code = |name: &str| mnemonics(&functions[name]);
        assert!(code("branching").iter().any(is_branch));
        for name in ["smaller", "arithmetic", "is_pin", "mix"] {
            assert_straight(&functions, name);
        }

        let barriers = |name| code(name).iter().filter(|it| **it == Mnemonic::Lfence).count();
        assert_eq!(["guarded", "behind_a_call", "constructed"].map(barriers), [1, 2, 2]);
        let guarded = code("guarded");
        let barrier = guarded.iter().position(|it| *it == Mnemonic::Lfence).unwrap();
        assert!(guarded[..barrier].iter().any(is_branch), "{guarded:?}");
        assert!(guarded[barrier..].contains(&Mnemonic::Movzx), "{guarded:?}");
    }

    /// The library's marks are trusted, so this holds them to their word for each width.
    #[test]
    fn marked_integer_operations_have_no_branch() {
        let types = ["u8", "i16", "u32", "i64", "u64", "u128", "i128"];
        let function = |ty: &str| {
            format!(
                "#[inline(never)] #[constant_time]
                fn all_{ty}(a: {ty}, b: {ty}, #[public] n: u32) -> {ty} {{
                    let ((sum, carry), (rest, borrow)) = (a.overflowing_add(b), a.overflowing_sub(b));
                    let bits = a.swap_bytes() ^ b.reverse_bits() ^ a.count_ones() as {ty};
                    let moved = a.rotate_left(n) ^ b.wrapping_shl(n) ^ b.wrapping_shr(n);
                    let mixed = sum.wrapping_mul(rest).wrapping_neg() ^ {ty}::from(carry ^ borrow);
                    (a.ct_lt(&b) | mixed.ct_eq(&b)).ct_select(bits ^ mixed, moved)
                }}\n"
            )
        };
        let calls = types.map(|ty| format!("all_{ty}(1, 2, 3);")).concat();
        let functions =
            disassemble(&format!("{} fn main() {{ {calls} }}", types.map(function).concat()));
        for ty in types {
            assert_straight(&functions, &format!("all_{ty}"));
        }
    }

    /// `LABELED` and its relatives stand for a wrapper, or for nothing.
    const PAYROLL: &str = r#"
        struct Staff { salary: LABELED(u64), grade: TAINTED(u8), name: LABELED(String) }

        #[inline(never)]
        fn tax(salary: u64) -> u64 { if salary > 900 { salary / 3 } else { salary / 5 } }

        #[inline(never)]
        fn total(all: &[Staff]) -> LABELED(u64) {
            let mut sum = 0;
            for staff in all {
                if staff.grade > 2 { sum += tax(staff.salary) + staff.name.len() as u64; }
            }
            sum
        }

        fn main() {
            let all = vec![Staff { salary: RAISED(1200), grade: 3, name: "ann".to_string() }];
            println!("{}", RELEASED(total(&all)));
        }
    "#;

    /// Fills each `NAME(argument)` into the `_` of its form.
    fn spelled(forms: [(&str, &str); 4]) -> String {
        forms.into_iter().fold(PAYROLL.to_string(), |mut source, (name, form)| {
            while let Some(start) = source.find(&format!("{name}(")) {
                let first = start + name.len() + 1;
                let mut depth = 1;
                let length = source[first..].find(|c| {
                    depth += i32::from(c == '(') - i32::from(c == ')');
                    depth == 0
                });
                let last = first + length.unwrap();
                source.replace_range(start..=last, &form.replace('_', &source[first..last]));
            }
            source
        })
    }

    #[test]
    fn labels_and_taints_compile_to_nothing() {
        let labeled = spelled([
            ("LABELED", "Labeled<_, User>"),
            ("TAINTED", "Tainted<_, Database>"),
            ("RAISED", "_.label(Session)"),
            ("RELEASED", "declassify!(_, Public, \"a total\")"),
        ]);
        let plain = spelled(["LABELED", "TAINTED", "RAISED", "RELEASED"].map(|name| (name, "_")));
        assert!(labeled.contains("Tainted<u8, Database>") && !plain.contains("Labeled"));
        let [labeled, plain] = [labeled, plain].map(|source| {
            let mut functions = disassemble(&source);
            // The addresses of data and of the runtime differ from run to run.
            let instructions = functions.values_mut().flatten();
            for instruction in instructions.filter(|it| it.op1_kind() == OpKind::Immediate64) {
                if instruction.immediate64() >> 48 == 0 {
                    instruction.set_immediate64(0);
                }
            }
            functions
        });
        assert!(plain["total"].len() > 20 && plain.contains_key("main"));
        assert!(labeled.keys().eq(plain.keys()));
        for (name, code) in &plain {
            assert!(
                labeled[name] == *code,
                "{name}: {:?}",
                [&labeled[name], code].map(|it| mnemonics(it))
            );
        }
    }
}
