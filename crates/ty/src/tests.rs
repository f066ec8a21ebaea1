//! What the language's own cases cannot show: the form of lowered types, and the table's contract.

use std::path::Path;

use teras_hir::resolve::{Namespace, member_def};
use teras_hir::{Crate, Database, DefId};

use crate::table::{Answer, Cause, Table, VarKind};
use crate::traits::variance::{Variance, region_variances};
use crate::{Fold, Predicate, Region, TraitRef, Ty, TyKind, decl};

const LIBRARY: &str = r#"
    pub mod prelude { pub use crate::*; }
    #[lang = "sized"] pub trait Sized {}
    #[lang = "fn_once"] pub trait FnOnce<Args> { type Output; }
    #[lang = "taint_source"] pub trait TaintSource {}
    #[lang = "box"] pub struct Box<T: ?Sized>(*const T);
    pub trait Iterator { type Item; }
"#;

struct Program {
    db: Database,
    root: DefId,
}

impl Program {
    fn new(source: &str) -> Program {
        let mut db = Database::new(&[("lib.teras", LIBRARY)]);
        let file = db.set_text(Path::new("main.teras"), source);
        let krate = Crate::new(&db, file);
        for &def in krate.defs(&db) {
            assert_eq!(decl::item_diagnostics(&db, def), []);
        }
        Program { root: krate.root_module(&db), db }
    }

    fn item(&self, name: &str) -> DefId {
        let named = |namespace| member_def(&self.db, self.root, name, namespace);
        named(Namespace::Type).or_else(|| named(Namespace::Value)).expect("the item is declared")
    }
}

fn regions_in(value: impl Fold) -> String {
    let mut found = Vec::new();
    value.map_regions(&mut |region, _| {
        found.push(match region {
            Region::Param(param) => format!("p{}", param.index),
            Region::Bound { depth, index } => format!("b{depth}.{index}"),
            other => format!("{other:?}"),
        });
        region
    });
    found.join(" ")
}

#[test]
fn types_are_shown_as_they_are_written() {
    let declarations = "struct A; impl TaintSource for A {} struct B; impl TaintSource for B {}
        struct Flags<const N: i8, const ON: bool, const C: char, T = u8>(T);";
    for written in [
        "&'a mut [(u8,); 3]",
        "Labeled<Tainted<T, Combined<A, B>>, (L join User) meet Product<Sandi>>",
        "unsafe fn(*const u8) {IO, Write<T>, Declassify<L, Public> | e} -> T::Item",
        "Box<dyn FnOnce(&u8) {| e} -> () + 'a>",
        "&(dyn Iterator<Item = u8> + 'a)",
        "Flags<-3, true, 'x'>",
        "&impl Iterator<Item = u8>",
    ] {
        let function = "fn f<'a, T: Iterator, level L, effect e>(x: &u8)";
        let program = Program::new(&format!("{declarations} {function} -> {written} {{}}"));
        let result = decl::fn_sig(&program.db, program.item("f")).result;
        assert_eq!(result.display(&program.db), written);
    }
}

#[test]
fn elided_lifetimes_are_parameters_or_bound() {
    for (signature, expected) in [
        ("<T>(x: &T, y: u8) -> &T", "p1 p1"),
        ("<'a>(x: &'a u8, y: Text) -> Text<'a>", "p0 p1 p0"),
        ("(x: &dyn Iterator<Item = u8>) -> Box<dyn Iterator<Item = u8>>", "p0 p0 Static"),
        ("(x: for<'a> fn(&'a u8, fn(&u8, &'a u8)), y: &u8) -> &u8", "b0.0 b0.0 b1.0 p0 p0"),
        ("(x: for<'a> fn(Callback<'a>))", "b1.0"),
        ("<'a, 'b>(x: &'a u8, y: &'b u8) -> impl Sized + 'b", "p0 p1 Static p1"),
    ] {
        let program = Program::new(&format!(
            "struct Text<'a>(&'a str); type Callback<'a> = fn(&'a u8); fn f{signature} {{}}"
        ));
        assert_eq!(
            regions_in(decl::fn_sig(&program.db, program.item("f"))),
            expected,
            "{signature}"
        );
    }
}

#[test]
fn variance_passes_through_recursive_types() {
    let program = Program::new(
        "struct Mixed<'a, A, B, C>(&'a mut A, fn(B), Box<Other<'a, A, B, C>>);
         struct Other<'a, A, B, C>(C, Box<Mixed<'a, A, B, C>>);",
    );
    use Variance::{Contravariant, Covariant, Invariant};
    let variances = region_variances(&program.db, program.item("Other"));
    assert_eq!(variances, [Covariant, Invariant, Contravariant, Covariant]);
}

#[test]
fn an_obligation_waits_for_its_variable_and_survives_a_rollback() {
    let program = Program::new("trait Pair<T> {} impl Pair<bool> for usize {} fn f() {}");
    let mut table = Table::new(&program.db, program.item("f"));
    let [subject, argument] = [(); 2].map(|()| table.new_var(VarKind::General));
    let goal = Predicate::Trait(TraitRef::new(program.item("Pair"), &[subject, argument]), None);
    table.require(goal, Cause(7));
    table.solve_pending();
    assert_eq!(table.pending_on(subject), [goal]);
    assert_eq!(table.probe(goal), Answer::Ambiguous);

    let snapshot = table.snapshot();
    table.unify(subject, Ty::new(TyKind::Char)).unwrap();
    table.solve_pending();
    assert_eq!(
        table.take_failures().iter().map(|failure| failure.cause).collect::<Vec<_>>(),
        [Cause(7)]
    );
    table.rollback(snapshot);
    assert_eq!(table.pending(), [(goal, Cause(7))]);

    table.unify(subject, Ty::usize()).unwrap();
    assert_eq!(table.probe(goal), Answer::Yes);
    assert_eq!(table.resolve(argument), argument, "a probe binds nothing");
    table.solve_pending();
    assert_eq!(table.resolve(argument), Ty::bool());
    assert!(table.pending().is_empty() && table.take_failures().is_empty());
}
