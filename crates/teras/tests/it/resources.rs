//! What the user reads about resources, and resources from another crate.

use crate::support::{Folder, finish, teras};

const VAULT: &str = "\
trait Receiver { fn deposit(&mut self, amount: u64); }
trait Balance { fn balance(&self) -> u64; }
resource struct Vault { amount: u64 }
impl Vault { fn empty(&mut self) { self.amount = 0 } }
impl Receiver for Vault { fn deposit(&mut self, amount: u64) { self.amount += amount } }
impl Balance for Vault { fn balance(&self) -> u64 { self.amount } }
";

#[test]
fn an_error_says_what_the_holder_would_gain() {
    let mistakes = [
        (
            "(r: &Vault{Receiver}) -> &Vault{Balance} { r }",
            "would gain permission to use `Balance`",
        ),
        (
            "(r: &Vault{Receiver}) -> &Vault { r }",
            "permission to use every field and method of `Vault`",
        ),
        (
            "(r: &AnyResource) -> Option<&Vault> { r as? &Vault }",
            "the knowledge that the resource is a `Vault`",
        ),
        (
            "(r: &AnyResource) -> &AnyResource{Balance} { r }",
            "the knowledge that the resource implements `Balance`",
        ),
        ("(r: &Vault) -> auth &Vault { r }", "permission to lift every restriction"),
        ("(r: &Vault) { auth &*r; }", "only the owner can make an `auth` reference"),
        (
            "(v: AnyResource) -> Vault { v }",
            "only the running program knows whether this resource is a `Vault`",
        ),
        ("(r: &Vault{Balance}) -> u64 { r.amount }", "`Vault{Balance}` hides the field `amount`"),
        ("(r: &mut Vault{Balance}) { r.empty() }", "`Vault{Balance}` hides the method `empty`"),
        (
            "(r: &mut Vault{Balance}, v: Vault) { *r = v }",
            "behind a `&mut Vault{Balance}` cannot be moved, replaced or swapped",
        ),
    ];
    let functions = mistakes.iter().enumerate().map(|(n, it)| format!("fn f{n}{}\n", it.0));
    let folder =
        Folder::with(&[("main.teras", &(VAULT.to_owned() + &functions.collect::<String>()))]);
    let mut command = teras();
    command.current_dir(folder.path()).args(["check", "--format", "json", "main.teras"]);
    let mut errors = finish(&mut command, b"").json();
    errors.retain(|it| it["severity"] == "error");
    assert_eq!(errors.len(), mistakes.len(), "{errors:#?}");
    for (error, (_, words)) in errors.iter().zip(mistakes) {
        assert!(error["message"].as_str().unwrap().contains(words), "{error:#}");
    }
}

#[test]
fn hover_says_what_a_restricted_type_shows() {
    let program =
        VAULT.to_owned() + "fn f(r: auth &mut Vault{Receiver}, any: &AnyResource{Balance}) {}";
    let folder = Folder::with(&[("main.teras", &program)]);
    let assert_shows = |place: &str, lines: &[&str]| {
        let place = format!("main.teras:{place}");
        let shown = finish(teras().current_dir(folder.path()).args(["why", &place]), b"").stdout;
        assert!(lines.iter().all(|line| shown.lines().any(|it| it == *line)), "{shown}");
    };
    assert_shows(
        "7:6",
        &["r: auth &mut Vault{Receiver}", "Shows: Receiver::deposit", "Hides: amount, empty"],
    );
    assert_shows("7:36", &["any: &AnyResource{Balance}", "Shows: Balance::balance"]);
    assert_shows("3:17", &["resource struct Vault { amount: u64 }"]);
}

#[test]
fn a_resource_that_a_dependency_hides_can_be_asked_for_its_traits() {
    let library = "
        pub trait Balance { fn balance(&self) -> u64; }
        resource struct Vault(u64);
        impl Balance for Vault { fn balance(&self) -> u64 { self.0 } }
        pub fn mint() -> AnyResource { Vault(5) }";
    let main = "
        use bank::Balance;
        fn main() {
            let any = bank::mint();
            println!(\"{:?}\", (auth &any as? &AnyResource{Balance}).map(|it| it.balance()));
            destroy(any);
        }";
    let manifest = "[dependencies]\nbank = { path = \"bank/lib.teras\" }";
    let folder = Folder::with(&[
        ("teras.toml", manifest),
        ("bank/lib.teras", library),
        ("main.teras", main),
    ]);
    let ran = finish(teras().current_dir(folder.path()).args(["run", "main.teras"]), b"");
    assert_eq!(ran.stdout, "Some(5)\n", "{}", ran.stderr);
}
