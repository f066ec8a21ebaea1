//! What sanitizers make of hostile input, and how they are ordered.

mod contexts;
mod order;

use crate::support::{Finished, Folder, finish, teras};

fn with_program(arguments: &[&str], program: &str) -> Finished {
    let folder = Folder::with(&[("main.teras", program)]);
    finish(teras().args(arguments).arg(folder.path().join("main.teras")), b"")
}

/// For each sanitizer, what it makes of each input: `None` where it refuses one.
fn results(sanitizers: &[&str], inputs: &[&str]) -> Vec<Vec<Option<String>>> {
    let calls: String = sanitizers.iter().map(|it| format!("show::<{it}>();\n")).collect();
    let program = format!(
        r#"fn show<Z: Sanitizer<String>>() {{
            for input in {inputs:?} {{
                match try_sanitize!<Z>(input) {{
                    Ok(text) => println!("{{:?}}", text.as_bytes()),
                    Err(_) => println!("null"),
                }}
            }}
        }}
        fn main() {{ {calls} }}"#
    );
    let run = with_program(&["run"], &program);
    assert_eq!(run.status, Some(0), "{}", run.stderr);
    let text = |line: &str| {
        let bytes: Option<Vec<u8>> = serde_json::from_str(line).unwrap();
        bytes.map(|bytes| String::from_utf8(bytes).unwrap())
    };
    let all: Vec<_> = run.stdout.lines().map(text).collect();
    assert_eq!(all.len(), sanitizers.len() * inputs.len());
    all.chunks(inputs.len()).map(<[_]>::to_vec).collect()
}
