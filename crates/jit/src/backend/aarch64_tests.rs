//! Compiles for aarch64 on any host, and reads the instructions by the fields of their encodings.

use std::collections::BTreeMap;
use std::path::Path;

use cranelift_codegen::isa;
use teras_hir::{Crate, Database};

use super::{Addresses, compile_in_parallel, flags};

const SOURCE: &str = "
    type Word = ConstantTime<u64>;

    #[inline(never)]
    fn smaller(a: Word, b: Word) -> Word { (a.ct_lt(&b) | (a * b).ct_eq(&a)).ct_select(a, b) }

    #[inline(never)]
    fn guarded(table: &[u8], at: usize) -> u8 {
        if at >= table.len() { return 0; }
        speculation_barrier();
        table[at.after_barrier().into_inner()]
    }

    fn main() {
        smaller(ConstantTime::new(1), ConstantTime::new(2));
        guarded(&[1], 0);
    }
";

const DSB_SY: u32 = 0xD503_3F9F;
const ISB: u32 = 0xD503_3FDF;

/// `b.cond`, or one of `cbz`, `cbnz`, `tbz` and `tbnz`.
fn is_branch(word: &u32) -> bool {
    word >> 24 == 0x54 || word >> 26 & 0b11111 == 0b01101
}

/// `bl` or `blr`.
fn is_call(word: &u32) -> bool {
    word >> 26 == 0b100101 || word & 0xFFFF_FC1F == 0xD63F_0000
}

/// `ldrb`, with any way of addressing.
fn loads_a_byte(word: &u32) -> bool {
    word & 0xFEC0_0000 == 0x3840_0000
}

fn cross_compile() -> BTreeMap<String, Vec<u32>> {
    let mut db = Database::new(teras_library::FILES);
    let file = db.set_text(Path::new("program.teras"), SOURCE);
    let main = *Crate::new(&db, file).defs(&db).iter().find(|it| it.name(&db) == "main").unwrap();
    let mut program = crate::lower::lower(&db, main, None).map_err(|error| error.message).unwrap();
    crate::optimize::optimize(&mut program);
    let flags = flags().ok().unwrap();
    let isa = isa::lookup_by_name("aarch64-unknown-linux-gnu").unwrap().finish(flags).unwrap();
    let addresses = Addresses::allocate(&program.data).ok().unwrap();
    let compiled = compile_in_parallel(&program, &addresses, &*isa).ok().unwrap();
    let functions = compiled.iter().map(|function| {
        let name = program.functions[function.id.index()].name.trim_end_matches("<>");
        let words = function.bytes.chunks(4).map(|it| u32::from_le_bytes(it.try_into().unwrap()));
        (name.to_string(), words.collect())
    });
    functions.collect()
}

#[test]
fn a_selection_has_no_branch_and_a_barrier_stands_between_a_test_and_its_load() {
    let functions = cross_compile();
    let (smaller, guarded) = (&functions["smaller"], &functions["guarded"]);
    assert!(!smaller.iter().any(|it| is_branch(it) || is_call(it)), "{smaller:08x?}");
    let barrier = guarded.windows(2).position(|pair| pair == [DSB_SY, ISB]);
    let (before, after) = guarded.split_at(barrier.unwrap_or(0));
    assert!(before.iter().any(is_branch) && !before.iter().any(loads_a_byte), "{guarded:08x?}");
    assert!(after.iter().any(loads_a_byte), "{guarded:08x?}");
}
