//! What runs again after an edit, as salsa's events tell it.

use std::path::Path;
use std::sync::{Arc, Mutex};

use salsa::plumbing::FromId;
use salsa::{Database as _, DatabaseKeyIndex, EventKind};
use teras_hir::{Database, DefId};

use super::{MAIN, main_path, on_big_stack, program, summary};
use crate::Analysis;

const PROGRAM: &str = r#"
mod rates;

#[derive(Clone, Debug, Default)]
pub struct Staff { name: String, salary: Labeled<u64, User> }

pub fn tax(amount: u64) -> u64 {
    let share = |part: u64| amount / part;
    share(5)
}

pub fn net(staff: &[Staff]) -> Labeled<u64, User> {
    staff.iter().map(|person| person.salary - tax(person.salary)).sum()
}

pub fn greet(person: &Staff) {
    println!("{:?} {}", person.clone(), rates::base());
}
"#;

const RATES: &str = "pub fn base() -> u64 { 7 }\npub fn double() -> u64 { base() * 2 }";

struct Watched {
    analysis: Analysis,
    executed: Arc<Mutex<Vec<DatabaseKeyIndex>>>,
}

impl Watched {
    fn new() -> Watched {
        let executed = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&executed);
        let mut analysis =
            Analysis::with_database(Database::with_events(teras_library::FILES, move |event| {
                if let EventKind::WillExecute { database_key } = event.kind {
                    log.lock().unwrap().push(database_key);
                }
            }));
        analysis.set_text(Path::new("/project/rates.teras"), RATES);
        let mut watched = Watched { analysis, executed };
        watched.edit("", "");
        assert_eq!(summary(&watched.analysis, MAIN), [""; 0]);
        assert!(watched.ran("infer").contains(&"greet".to_owned()));
        watched
    }

    fn edit(&mut self, old: &str, new: &str) {
        assert!(PROGRAM.contains(old));
        self.executed.lock().unwrap().clear();
        self.analysis.set_text(main_path(), &PROGRAM.replacen(old, new, 1));
        self.analysis.diagnostics(main_path());
        self.analysis.diagnostics(Path::new("/project/rates.teras"));
    }

    /// The names of the items for which a query has run since the last edit.
    fn ran(&self, query: &str) -> Vec<String> {
        let db = self.analysis.database();
        let executed = self.executed.lock().unwrap();
        let keys =
            executed.iter().filter(|key| db.ingredient_debug_name(key.ingredient_index()) == query);
        let mut names: Vec<_> =
            keys.map(|key| DefId::from_id(key.key_index()).name(db).to_string()).collect();
        names.sort();
        names
    }
}

#[test]
fn an_edit_reruns_only_what_it_can_change() {
    on_big_stack(|| {
        let mut watched = Watched::new();
        for (old, new, inferred) in [
            ("mod rates;", "// A note.\n\n  mod rates;", &[][..]),
            ("share(5)", "share( 5 ) /* a fifth */", &[]),
            ("share(5)", "share(4)", &["tax"]),
            ("amount / part", "(|| amount)() / part", &["tax"]),
            ("share(5)", "share(\"five\")", &["tax"]),
            ("share(5)", "share(5 +)", &["tax"]),
            ("{:?} {}", "{:#?}, {}", &["greet"]),
            ("tax(amount: u64)", "tax(amount: u32)", &["net", "tax"]),
        ] {
            watched.edit(old, new);
            // Types, then MIR, then labels.
            for query in ["infer", "drafts", "levels"] {
                assert_eq!(watched.ran(query), inferred, "`{query}` after writing {new:?}");
            }
            watched.edit("", "");
        }
    });
}

#[test]
fn typing_gives_what_a_fresh_check_gives() {
    on_big_stack(|| {
        let rates = Path::new("/project/rates.teras");
        let mut typed = program("");
        typed.set_text(rates, RATES);
        for (step, end) in (0..=PROGRAM.len()).step_by(3).enumerate() {
            typed.set_text(main_path(), &PROGRAM[..end]);
            let found = summary(&typed, MAIN);
            assert!(found.iter().all(|it| !it.contains("internal")), "{}", &PROGRAM[..end]);
            if step % 32 == 31 {
                let mut fresh = program(&PROGRAM[..end]);
                fresh.set_text(rates, RATES);
                assert_eq!(found, summary(&fresh, MAIN), "{}", &PROGRAM[..end]);
            }
        }
    });
}
