//! Embeds every file under `std/`, expanding the repetitions in `*.teras.in` templates.

#[path = "src/template.rs"]
mod template;

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-changed=std");
    let root = Path::new(&env::var_os("CARGO_MANIFEST_DIR").unwrap()).join("std");
    let mut sources = Vec::new();
    collect(&root, &mut sources);
    sources.sort();

    let mut table = String::from("&[\n");
    for source in sources {
        let relative = source.strip_prefix(&root).unwrap().to_str().unwrap().replace('\\', "/");
        let text = fs::read_to_string(&source).unwrap();
        let (path, text) = match relative.strip_suffix(".in") {
            Some(path) => (
                path,
                template::expand(&text).unwrap_or_else(|why| panic!("std/{relative}: {why}")),
            ),
            None => (relative.as_str(), text),
        };
        if path.ends_with(".teras") {
            writeln!(table, "({path:?}, {text:?}),").unwrap();
        }
    }
    table.push(']');
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap()).join("files.rs"), table).unwrap();
}

fn collect(directory: &Path, sources: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(directory).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            collect(&path, sources);
        } else {
            sources.push(path);
        }
    }
}
