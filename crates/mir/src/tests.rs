//! What programs do is tested by `tests/cases/ownership`. Here are the shape of MIR and the wording
//! of errors.

mod borrows;
mod messages;
mod shape;
mod validate;

use std::path::Path;

use teras_hir::{Crate, Database, Db, DefId};

struct Program {
    db: Database,
    krate: Crate,
}

impl Program {
    fn new(source: &str) -> Program {
        let mut db = Database::new(teras_library::FILES);
        let file = db.set_text(Path::new("main.teras"), source);
        Program { krate: Crate::new(&db, file), db }
    }

    fn defs(&self) -> &[DefId] {
        self.krate.defs(&self.db)
    }

    fn item(&self, name: &str) -> DefId {
        *self.defs().iter().find(|def| def.name(&self.db) == name).expect("the test defines it")
    }
}

#[test]
fn the_library_checks_and_its_mir_is_well_formed() {
    let db = Database::new(teras_library::FILES);
    let mut faults = Vec::new();
    for &def in db.library().defs(&db) {
        let errors = crate::diagnostics(&db, def).iter().filter(|it| it.is_error());
        faults.extend(errors.map(|error| validate::locate(&db, error.site, &error.message)));
        faults.extend(validate::faults(&db, def));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

const RUNNING_CASES: [&str; 3] = [
    include_str!("../../../tests/cases/ownership/drop_order.teras"),
    include_str!("../../../tests/cases/ownership/partial_moves.teras"),
    include_str!("../../../tests/cases/ownership/patterns.teras"),
];

#[test]
fn the_mir_of_the_running_cases_is_well_formed() {
    for source in RUNNING_CASES {
        let program = Program::new(source);
        let faults: Vec<String> =
            program.defs().iter().flat_map(|&def| validate::faults(&program.db, def)).collect();
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }
}

#[test]
fn code_with_words_left_out_still_has_mir() {
    let mut program = Program::new("");
    for source in RUNNING_CASES {
        let words: Vec<&str> =
            source.split_inclusive([' ', '(', '.']).filter(|it| *it != " ").collect();
        for period in [7, 11, 19, 31, 43, 61] {
            let is_kept = |(position, word): &(usize, &&str)| {
                position % period != 0 || word.contains(['{', '}'])
            };
            let damaged: String =
                words.iter().enumerate().filter(is_kept).map(|(_, word)| *word).collect();
            program.db.set_text(Path::new("main.teras"), &damaged);
            for &def in program.defs() {
                let has_body = teras_hir::body(&program.db, def).is_some();
                assert_eq!(crate::mir(&program.db, def).is_some(), has_body);
                crate::diagnostics(&program.db, def);
            }
        }
    }
}
