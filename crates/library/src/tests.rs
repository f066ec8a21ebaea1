use crate::FILES;
use crate::template::expand;

#[test]
fn loops_conditions_and_repetitions_expand() {
    let template =
        "@let ALL = a:1 b:2\n@for T, N in $ALL\n${T}x($(v#,)N)\n@if $T in b\nonly $T\n@end\n@end\n";
    assert_eq!(expand(template).unwrap(), "ax(v0,)\nbx(v0,v1,)\nonly b\n");
}

#[test]
fn empty_items_spaces_and_dollars_expand() {
    let template = "@for MUT, T in :a~b mut:c\n&$MUT $T costs $$1\n@end\n";
    assert_eq!(expand(template).unwrap(), "&a b costs $1\n&mut c costs $1\n");
}

#[test]
fn a_broken_template_is_explained() {
    assert_eq!(expand("$T").unwrap_err(), "`$T` is not bound");
    assert_eq!(expand("@for T in a").unwrap_err(), "`@for T in a` has no `@end`");
    assert_eq!(expand("@end").unwrap_err(), "malformed directive `@end`");
}

#[test]
fn declared_modules_and_files_correspond() {
    let mut declared = vec!["lib.teras".to_owned()];
    for (path, text) in FILES {
        let folder = if *path == "lib.teras" { String::new() } else { path.replace(".teras", "/") };
        for line in text.lines() {
            let item = line.trim_start_matches("pub(crate) ").trim_start_matches("pub ");
            if let Some(name) = item.strip_prefix("mod ").and_then(|rest| rest.strip_suffix(';')) {
                declared.push(format!("{folder}{name}.teras"));
            }
        }
    }
    declared.sort();
    let mut embedded: Vec<&str> = FILES.iter().map(|(path, _)| *path).collect();
    embedded.sort();
    assert_eq!(declared, embedded);
}
