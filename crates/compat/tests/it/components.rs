use teras_compat::{Model, Report, Rules, compare};

use crate::{NONE, lines};

pub fn report(old: &[u8], new: &[u8]) -> Report {
    let mut model = Model::default();
    let [old, new] = [old, new].map(|bytes| model.read_wasm(bytes).unwrap());
    compare(&model, &old, &new, Rules { has_exact_names: true, ..Rules::default() })
}

fn found(old: &str, new: &str) -> Vec<String> {
    lines(&report(old.as_bytes(), new.as_bytes()))
}

#[test]
fn a_lifted_function_is_read_from_its_component() {
    let with = |ty| {
        format!(
            r#"(component
                (core module $m (func (export "f") (result i32) i32.const 0))
                (core instance $i (instantiate $m))
                (func (export "f") (result {ty}) (canon lift (core func $i "f"))))"#
        )
    };
    assert_eq!(found(&with("u8"), &with("u8")), NONE);
    assert_eq!(found(&with("u16"), &with("u8")), ["~export f › result: u8 widens to u16"]);
    assert_eq!(found(&with("u8"), &with("u16")), ["export f › result: u16 does not fit u8"]);
}

#[test]
fn a_core_module_reports_each_break() {
    let old = r#"(module (memory (export "m") 2 4) (func (export "f") (param i32)))"#;
    let new = r#"(module (import "env" "g" (func)) (memory (export "m") 1) (func (export "f")))"#;
    let breaks = [
        "import env::g: NEW needs it, but OLD lacks it",
        "export m: (memory 1) does not fit (memory 2 4)",
        "export f: (func) does not fit (func (param i32))",
    ];
    assert_eq!(found(old, new), breaks);
    assert_eq!(found(old, &old.replace("2 4", "3 3")), NONE);
    assert_eq!(found(old, "(component)"), ["a component does not fit a core module"]);
}

#[test]
fn bad_input_is_one_line() {
    let error = |bytes: &[u8]| Model::default().read_wasm(bytes).unwrap_err();
    assert!(error(b"(component\n  (import 1))").starts_with("line 2, column 11: "));
    assert!(error(b"\0asm\x0d\0\x01\0\x07\x7f").starts_with("it is not valid WebAssembly: "));
    assert!(error(b"(module (func i32.add))").starts_with("it is not valid WebAssembly: "));
    assert_eq!(error(b"\xff"), "it is not WebAssembly, in the binary or the text format");
}
