use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use teras_compat::{Files, Model, Package, Report, Rules, compare};

use crate::{NONE, lines};

struct Texts<'a>(&'a [(&'a str, &'a str)]);

impl Files for Texts<'_> {
    fn read(&self, path: &Path) -> Result<Arc<str>, Arc<str>> {
        let found = self.0.iter().find(|file| Path::new(file.0) == path);
        found.map(|file| file.1.into()).ok_or("there is no such file".into())
    }

    fn list(&self, path: &Path) -> Option<Vec<PathBuf>> {
        let below = self.0.iter().filter_map(|file| Path::new(file.0).strip_prefix(path).ok());
        let entries: BTreeSet<_> =
            below.filter_map(|it| Some(path.join(it.iter().next()?))).collect();
        (!entries.is_empty()).then(|| entries.into_iter().collect())
    }
}

fn report(old: &str, new: &str) -> Report {
    let mut model = Model::default();
    let [old, new] = [old, new].map(|text| {
        let header = if text.starts_with("package") { "" } else { "package a:b;" };
        let files = Texts(&[("it.wit", &format!("{header}{text}"))]);
        Package::load(&files, Path::new("it.wit")).unwrap().world(&mut model, None).unwrap().value
    });
    compare(&model, &old, &new, Rules::default())
}

fn worlds(old: &str, new: &str) -> Vec<String> {
    lines(&report(old, new))
}

/// Compares two exported interfaces.
fn interfaces(old: &str, new: &str) -> Vec<String> {
    let [old, new] =
        [old, new].map(|it| format!("interface api {{ {it} }} world w {{ export api; }}"));
    worlds(&old, &new).iter().map(|line| line.replace("export api › ", "")).collect()
}

/// Compares two declarations of `t`, as results.
fn types(given: &str, wanted: &str) -> Vec<String> {
    let [new, old] = [given, wanted].map(|it| match it.contains('{') {
        true => format!("{it} f: func() -> t;"),
        false => format!("f: func() -> {it};"),
    });
    let lines = interfaces(&old, &new);
    lines.iter().map(|it| it.replace("f › result › ", "").replace("f › result: ", "")).collect()
}

#[test]
fn numbers_widen_as_the_specification_lists() {
    let wider = [
        ("s8", "s16 s32 s64"),
        ("s16", "s32 s64"),
        ("s32", "s64"),
        ("s64", ""),
        ("u8", "u16 u32 u64 s16 s32 s64"),
        ("u16", "u32 u64 s32 s64"),
        ("u32", "u64 s64"),
        ("u64", ""),
        ("f32", "f64"),
        ("f64", ""),
        ("bool", ""),
        ("char", ""),
        ("string", ""),
    ];
    for (given, supertypes) in wider {
        for (wanted, _) in wider {
            let expected = match supertypes.split(' ').any(|it| it == wanted) {
                _ if given == wanted => vec![],
                true => vec![format!("~{given} widens to {wanted}")],
                false => vec![format!("{given} does not fit {wanted}")],
            };
            assert_eq!(types(given, wanted), expected);
        }
    }
}

#[test]
fn a_record_may_have_more_fields_in_any_order() {
    let (small, large) = ("record t { a: u8, b: u32 }", "record t { c: bool, b: u16, a: u8 }");
    let widenings = [
        "~field b: u16 widens to u32",
        "~field c: NEW gives it and OLD ignores it",
        "~the fields are in another order",
    ];
    assert_eq!(types(large, small), widenings);
    assert_eq!(
        types(small, large)[..2],
        ["field c: NEW lacks it", "field b: u32 does not fit u16"]
    );
}

#[test]
fn a_variant_may_have_fewer_cases() {
    let (few, many) = ("variant t { a(u8) }", "variant t { a(u8), b }");
    assert_eq!(types(few, many), ["~case b: OLD knows it and NEW never gives it"]);
    assert_eq!(types(many, few), ["case b: NEW may give it, but OLD does not know it"]);
    assert_eq!(types("variant t { a(u16) }", few), ["case a: u16 does not fit u8"]);
    assert_eq!(types("variant t { a }", few), ["case a: NEW gives nothing where OLD expects u8"]);
}

#[test]
fn containers_are_covariant() {
    assert_eq!(types("list<u8>", "list<u16>"), ["~element: u8 widens to u16"]);
    assert_eq!(types("list<u16>", "list<u8>"), ["element: u16 does not fit u8"]);
    assert_eq!(types("list<u8, 2>", "list<u8, 3>"), ["list<u8, 2> does not fit list<u8, 3>"]);
    assert_eq!(types("map<u8, s8>", "map<u8, u8>"), ["value: s8 does not fit u8"]);
    assert_eq!(types("stream<u8>", "stream<u16>"), ["~element: u8 widens to u16"]);
    assert_eq!(types("future<u8>", "stream<u8>"), ["future<u8> does not fit stream<u8>"]);
}

#[test]
fn later_types_follow_what_they_stand_for() {
    assert_eq!(types("option<u8>", "option<u16>"), ["~case some: u8 widens to u16"]);
    assert_eq!(types("u8", "option<u8>"), ["u8 does not fit option<u8>"]);
    assert_eq!(types("result<u8, u16>", "result<u8, u8>"), ["case error: u16 does not fit u8"]);
    assert_eq!(types("tuple<u8, u8>", "tuple<u8>"), ["~field 1: NEW gives it and OLD ignores it"]);
    assert_eq!(types("tuple<u8>", "tuple<u8, u8>"), ["field 1: NEW lacks it"]);
    assert_eq!(types("flags t { a }", "flags t { a, b }"), ["flag b: NEW lacks it"]);
    assert_eq!(
        types("flags t { a }", "record t { a: bool }"),
        ["~a set of flags stands for a record"]
    );
    assert_eq!(types("enum t { a }", "variant t { a }"), ["~an enum stands for a variant"]);
    let spelled_out = "variant t { none, some(u8) } f: func() -> t;";
    let found = interfaces("f: func() -> option<u8>;", spelled_out);
    assert_eq!(found, ["~f › result: a variant stands for an option"]);
}

#[test]
fn parameters_are_contravariant_and_go_by_name() {
    let old = "f: func(a: u32, b: u32);";
    assert_eq!(
        interfaces(old, "f: func(a: u64, b: u32);"),
        ["~f › parameter a: u32 widens to u64"]
    );
    assert_eq!(
        interfaces(old, "f: func(a: u8, b: u32);"),
        ["f › parameter a: u32 does not fit u8"]
    );
    let dropped = ["~f › parameter a: OLD gives it and NEW ignores it"];
    assert_eq!(interfaces(old, "f: func(b: u32);"), dropped);
    let renamed = ["f › parameter c: NEW needs it, but OLD lacks it"];
    assert_eq!(interfaces(old, "f: func(a: u32, c: u32);"), renamed);
    let result = ["f › result: NEW gives u8 where OLD expects nothing"];
    assert_eq!(interfaces("f: func();", "f: func() -> u8;"), result);
    assert_eq!(
        interfaces("f: func();", "f: async func();"),
        ["f: it is async in NEW, but not in OLD"]
    );
}

#[test]
fn a_type_is_compared_where_it_is_used_or_else_as_a_bound() {
    let old = "record a { id: u32 } f: func(x: a);";
    assert_eq!(interfaces(old, "record b { id: u32 } f: func(x: b);"), NONE);
    let widened = ["~f › parameter x › field id: u32 widens to u64"];
    assert_eq!(interfaces(old, "record a { id: u64 } f: func(x: a);"), widened);
    assert_eq!(interfaces("type a = u32;", "type a = u8;"), ["~a: u8 widens to u32"]);
    assert_eq!(interfaces("type a = u32;", "type a = u64;"), ["a: u64 does not fit u32"]);
    assert_eq!(
        interfaces("type a = u32; f: func(x: u32);", "f: func(x: u32);"),
        ["a: NEW lacks it"]
    );

    let shared = |fields| {
        format!(
            "interface types {{ record p {{ {fields} }} }}
             world w {{ use types.{{p}}; export f: func() -> p; }}"
        )
    };
    let widened = ["~export f › result › field y: NEW gives it and OLD ignores it"];
    assert_eq!(worlds(&shared("x: u8"), &shared("x: u8, y: u8")), widened);
}

#[test]
fn a_component_may_export_more_and_import_less() {
    let (modest, needy) = (
        "world w { export f: func(); export g: func(); }",
        "world w { import log: func(); export f: func(); }",
    );
    assert_eq!(worlds(needy, modest), NONE);
    let breaks = ["import log: NEW needs it, but OLD lacks it", "export g: NEW lacks it"];
    assert_eq!(worlds(modest, needy), breaks);
    let import = |ty| format!("world w {{ import host: interface {{ f: func(x: {ty}); }} }}");
    let narrowed = ["import host › f › parameter x: u64 does not fit u32"];
    assert_eq!(worlds(&import("u32"), &import("u64")), narrowed);
    let kinds = ["export f: an instance does not fit a function"];
    assert_eq!(worlds(needy, "world w { export f: interface {} }"), kinds);
}

#[test]
fn resources_must_be_the_same() {
    let with =
        |function| format!("resource a {{ constructor(); get: func(); }} resource b; {function}");
    let old = with("f: func(x: a);");
    assert_eq!(interfaces(&old, &old), NONE);
    let other = ["f › parameter x: the resource a is not the resource b"];
    assert_eq!(interfaces(&old, &with("f: func(x: b);")), other);
    let borrowed = ["f › parameter x: own<a> does not fit borrow<a>"];
    assert_eq!(interfaces(&old, &with("f: func(x: borrow<a>);")), borrowed);
    let renamed = interfaces("resource a; f: func(x: a);", "resource c; f: func(x: c);");
    assert_eq!(renamed, ["a: NEW lacks it"]);

    let both = "interface i { resource r; } interface j { use i.{r}; f: func() -> r; }";
    let own = format!("{both} world w {{ import i; export i; export j; }}");
    let imported = format!("{both} world w {{ import i; export j; }}");
    assert_eq!(worlds(&own, &own), NONE);
    assert_eq!(
        worlds(&imported, &own)[0],
        "export j › r: the two resources named r are not the same"
    );
}

#[test]
fn compatible_versions_match() {
    let at = |version| format!("package a:b@{version}; interface api {{ f: func(); }}");
    assert_eq!(worlds(&at("1.0.0"), &at("1.4.2")), NONE);
    assert_eq!(worlds(&at("0.2.0"), &at("0.2.1")), NONE);
    let line = "export api: a:b/api@0.3.0 is not a version that is compatible with a:b/api@0.2.0";
    assert_eq!(worlds(&at("0.2.0"), &at("0.3.0")), [line]);
}

#[test]
fn exponentially_many_paths_are_cut() {
    let tower = |leaf| {
        let levels = (1..18).map(|n| format!("record t{n} {{ a: t{0}, b: t{0} }}", n - 1));
        let levels: String = levels.collect();
        format!("world w {{ type t0 = {leaf}; {levels} export f: func() -> t17; }}")
    };
    assert_eq!(worlds(&tower("u8"), &tower("u8")), NONE);
    let found = report(&tower("u8"), &tower("u16"));
    assert!(found.is_cut && found.breaks(false).count() < 2_000);
}

#[test]
fn a_folder_is_a_package_with_its_dependencies() {
    let files = [
        ("wit/a.wit", "package a:b; world w { export api; }"),
        ("wit/b.wit", "interface api { use c:d/ids.{id}; f: func() -> id; }"),
        ("wit/deps/d/ids.wit", "package c:d; interface ids { type id = u8; }"),
    ];
    assert_eq!(Package::load(&Texts(&files), Path::new("wit")).unwrap().world_names(), ["w"]);
    let error = Package::load(&Texts(&files[..2]), Path::new("wit")).err().unwrap();
    assert!(error.message.starts_with("package 'c:d' not found"), "{error:?}");
    assert_eq!(*error.place.unwrap().file, *Path::new("wit/b.wit"));
}
