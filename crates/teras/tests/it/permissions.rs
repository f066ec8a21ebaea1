//! Permissions as an editor shows them, and the checker against the rules on random programs.

use serde_json::{Value, json};

use crate::client::{Client, edit, range};
use crate::support::{Folder, Random, finish, teras};

const NAME: &str = "locks.teras";

const LOCKS: &str = "permission locked;
permission lock implicit -> !locked;
#[use(lock)] #[grant(locked)] fn take() {}
#[revoke(locked)] fn release() {}
#[need(locked)] fn touch() {}
fn acquire() { take() }
fn helper() { touch() }
";

fn opened(rest: &str) -> Client {
    let mut client = Client::start(&[]);
    client.open(NAME, &format!("{LOCKS}{rest}"));
    client
}

fn assert_hover(client: &mut Client, (line, column): (u32, u32), parts: &[&str]) {
    let hover = client.hover(NAME, line, column);
    let text = hover["contents"]["value"].as_str().unwrap();
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part:?} in {text}"));
}

#[test]
fn an_error_has_its_chain_and_follows_an_edit_of_a_callee() {
    let mut client = opened("fn main() { take(); release(); helper() }");
    let [error] = &client.errors(NAME, 1)[..] else { panic!("expected one error") };
    assert_eq!(
        error["message"].as_str().unwrap().lines().next(),
        Some("`helper` needs `locked`, but it is not held here")
    );
    let steps = error["relatedInformation"].as_array().unwrap();
    let lines: Vec<&Value> =
        steps.iter().map(|it| &it["location"]["range"]["start"]["line"]).collect();
    assert_eq!(json!(lines), json!([4, 6, 7, 7]));
    client.change(NAME, 2, json!([edit([6, 14, 6, 21], "")]));
    assert!(client.errors(NAME, 2).is_empty());
}

#[test]
fn hover_shows_attributes_and_what_is_held_around_a_call() {
    let mut client = opened("fn main() {\nacquire();\nlet c = || helper();\nc();\nrelease();\n}");
    assert_hover(&mut client, (5, 4), &["**Permissions** `#[use(lock)] #[grant(locked)]`"]);
    assert_hover(
        &mut client,
        (6, 4),
        &["**Permissions** `#[need(locked)]`", "`touch` needs `locked`"],
    );
    let granted = ["`take` grants `locked`", "`acquire` runs `take` here", "`lock` is implicit"];
    assert_hover(
        &mut client,
        (8, 1),
        &["**Held before** `{lock}`", "**Held after** `{locked, lock}`"],
    );
    assert_hover(&mut client, (10, 0), &granted);
    assert_hover(
        &mut client,
        (11, 1),
        &["**Held before** `{locked, lock}`", "**Held after** `{lock}`"],
    );
}

#[test]
fn a_fix_writes_the_inferred_attributes() {
    let programs = [
        ("#[enforce]\nfn f() { acquire() }", " #[use(lock)] #[grant(locked)]"),
        ("mod m { #[enforce] fn f() { super::release() } }", " #[revoke(crate::locked)]"),
        (
            "trait T { fn m(&self); } impl T for u8 { fn m(&self) { touch() } } fn f() -> &'static dyn T { &0_u8 }",
            "#[need(locked)] ",
        ),
    ];
    for (program, inserted) in programs {
        let mut client = opened(program);
        assert_eq!(client.codes(NAME, 1), ["missing-permission"]);
        let mut params = client.document(NAME);
        (params["range"], params["context"]) = (range([7, 0, 8, 0]), json!({"diagnostics": []}));
        let fix = client.request("textDocument/codeAction", params)[0].take();
        assert!(fix["title"].as_str().unwrap().contains(inserted.trim()), "{fix}");
        let written = &fix["edit"]["changes"][client.uri(NAME)][0];
        client.change(NAME, 2, json!([{"range": written["range"], "text": written["newText"]}]));
        assert!(client.errors(NAME, 2).is_empty());
    }
}

/// Whether each of two locks is held.
type Context = [bool; 2];

/// Writes a program that mostly keeps the rules, while it follows the one context that they give.
struct Writer {
    random: Random,
    functions: Vec<String>,
    is_correct: bool,
}

impl Writer {
    fn slips(&mut self) -> bool {
        self.random.below(25) == 0
    }

    fn toggle(&mut self, lock: usize, context: &mut Context) -> String {
        let is_wrong = self.slips();
        self.is_correct &= !is_wrong;
        context[lock] ^= !is_wrong;
        format!("{}{lock}();", if context[lock] { "take" } else { "release" })
    }

    /// Some statements, which should end in `goal`. `exit` is what a `return` should leave.
    fn block(&mut self, depth: u32, mut context: Context, goal: Context, exit: Context) -> String {
        let mut text = String::new();
        for _ in 0..self.random.below(3) {
            text += &self.statement(depth, &mut context, exit);
        }
        for (lock, wanted) in goal.into_iter().enumerate() {
            if context[lock] != wanted {
                text += &self.toggle(lock, &mut context);
            }
        }
        format!("{{ {text} }}")
    }

    /// The same for a block that must agree with another, and sometimes does not.
    fn sibling(
        &mut self,
        depth: u32,
        context: Context,
        mut goal: Context,
        exit: Context,
    ) -> String {
        let is_wrong = self.slips();
        self.is_correct &= !is_wrong;
        goal[0] ^= is_wrong;
        self.block(depth, context, goal, exit)
    }

    fn statement(&mut self, depth: u32, context: &mut Context, exit: Context) -> String {
        let (before, lock) = (*context, self.random.below(2));
        let after = [self.random.below(2) == 0, self.random.below(2) == 0];
        let inner = depth.saturating_sub(1);
        let text = match self.random.below(if depth == 0 { 2 } else { 8 }) {
            0 => return self.toggle(lock, context),
            1 if before[lock] || self.slips() => {
                self.is_correct &= before[lock];
                return format!("touch{lock}();");
            }
            1 => return String::new(),
            2 => return format!("while c() {}", self.sibling(inner, before, before, exit)),
            3 => {
                return format!("if c() {{ {} return; }}", self.sibling(inner, before, exit, exit));
            }
            4 => {
                let first = self.block(inner, before, after, exit);
                format!("if c() {first} else {}", self.sibling(inner, before, after, exit))
            }
            5 => format!("apply(|| {});", self.block(inner, before, after, after)),
            _ => {
                let (body, index) = (self.block(inner, before, after, after), self.functions.len());
                self.functions.push(format!("fn f{index}() {body}"));
                format!("f{index}();")
            }
        };
        *context = after;
        text
    }
}

#[test]
fn random_programs_are_accepted_exactly_when_the_rules_allow_them() {
    let mut text = "fn c() -> bool { true } fn apply(work: impl FnOnce()) { work() }".to_owned();
    for n in 0..2 {
        text += &format!(
            "permission held{n}; permission free{n} implicit -> !held{n}; \
             #[use(free{n})] #[grant(held{n})] fn take{n}() {{}} \
             #[revoke(held{n})] fn release{n}() {{}} #[need(held{n})] fn touch{n}() {{}}"
        );
    }
    let mut verdicts = Vec::new();
    for seed in 0..60 {
        let mut writer =
            Writer { random: Random::new(seed), functions: Vec::new(), is_correct: true };
        let mut context = [false; 2];
        let body: String = (0..3).map(|_| writer.statement(3, &mut context, [true; 2])).collect();
        let end = writer.block(0, context, [true; 2], [true; 2]);
        let functions = writer.functions.concat();
        text += &format!(
            "\nmod m{seed} {{ use super::*; #[test] fn t() {{ {body} {end} }} {functions} }}"
        );
        verdicts.push(writer.is_correct);
    }
    let folder = Folder::with(&[(NAME, &text)]);
    let run =
        finish(teras().args(["check", "--format", "json"]).arg(folder.path().join(NAME)), b"");
    let errors: Vec<Value> =
        run.json().into_iter().filter(|it| it["severity"] == "error").collect();
    assert!(
        errors.iter().all(|it| it["code"].as_str().unwrap().contains("permission")),
        "{errors:?}"
    );
    for ((program, line), is_correct) in text.lines().zip(1..).skip(1).zip(&verdicts) {
        assert_eq!(errors.iter().all(|it| it["line"] != line), *is_correct, "{program}");
    }
    assert!((12..48).contains(&verdicts.iter().filter(|it| **it).count()));
}
