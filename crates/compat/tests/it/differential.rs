//! Strict comparison agrees with wasmparser on pairs of random components that differ in one choice.
//! `PAIRS=5000` makes the test longer.

use std::hash::{DefaultHasher, Hash, Hasher};

use wasmparser::component_types::ComponentEntityType;
use wasmparser::{Validator, WasmFeatures};

use crate::components::report;

#[test]
fn strict_verdicts_are_those_of_wasmparser() {
    let pairs = std::env::var("PAIRS").map_or(120, |count| count.parse().unwrap());
    // How many fit, need widening, and break.
    let mut verdicts = [0; 3];
    for seed in 0..pairs {
        let (text, choices) = Generator::run(seed, None);
        let mut others = (0..).map(|n| Generator::run(seed, Some(hash((seed, n)) % choices)).0);
        let other = others.find(|other| *other != text).unwrap();
        let [first, second] = [&text, &other].map(|text| wat::parse_str(text).unwrap());
        for ((old, new), expected) in
            [(&first, &second), (&second, &first)].into_iter().zip(oracle(&first, &second))
        {
            let found = report(old, new);
            let fits = found.breaks(true).next().is_none();
            assert_eq!(fits, expected, "seed {seed}\n{text}\n{other}\n{found:#?}");
            verdicts[usize::from(!fits) + usize::from(found.breaks(false).next().is_some())] += 1;
        }
    }
    println!("{verdicts:?}");
    assert!(verdicts.iter().all(|&count| count > pairs / 20), "{verdicts:?}");
}

#[test]
fn core_items_match_as_in_wasmparser() {
    let components = CORE_ITEMS.map(|item| {
        let module = format!(r#"(core module {CORE_TYPES} (export "x" {item}))"#);
        (item, wat::parse_str(format!(r#"(component (import "m" {module}))"#)).unwrap())
    });
    for (index, (item, first)) in components.iter().enumerate() {
        for (other, second) in &components[index..] {
            let fits =
                [report(first, second), report(second, first)].map(|it| it.findings.is_empty());
            assert_eq!(fits, oracle(first, second), "{item} {other}");
        }
    }
}

/// Whether the second can replace the first, and the reverse.
fn oracle(first: &[u8], second: &[u8]) -> [bool; 2] {
    const NESTED_COMPONENT: u8 = 4;
    let mut both = wat::parse_str("(component)").unwrap();
    for component in [first, second] {
        let size = |shift: usize| (component.len() >> shift & 0x7F) as u8;
        both.extend([NESTED_COMPONENT, size(0) | 0x80, size(7) | 0x80, size(14)]);
        both.extend(component);
    }
    let types = Validator::new_with_features(WasmFeatures::all()).validate_all(&both).unwrap();
    let [first, second] = [0, 1].map(|at| ComponentEntityType::Component(types.component_at(at)));
    [(second, first), (first, second)].map(|(new, old)| {
        ComponentEntityType::is_subtype_of(&new, types.as_ref(), &old, types.as_ref())
    })
}

fn hash(value: impl Hash) -> usize {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    (hasher.finish() >> 32) as usize
}

const CORE_TYPES: &str =
    "(type $base (sub (func))) (type $more (sub $base (func))) (type $s (struct))";

const CORE_ITEMS: [&str; 21] = [
    "(func (param i32))",
    "(func (type $base))",
    "(func (type $more))",
    "(tag (param i32))",
    "(memory 1)",
    "(memory 2 3)",
    "(memory 1 4)",
    "(memory i64 1)",
    "(table 1 funcref)",
    "(table 2 2 funcref)",
    "(table 1 externref)",
    "(global i32)",
    "(global funcref)",
    "(global (mut funcref))",
    "(global (mut (ref $base)))",
    "(global (ref $base))",
    "(global (ref $more))",
    "(global anyref)",
    "(global (ref null $s))",
    "(global nullref)",
    "(global (ref i31))",
];

/// Each choice depends on its place alone, so changing one leaves the others as they were.
struct Generator {
    seed: u64,
    changed: Option<usize>,
    count: usize,
}

/// The declarations of one component or instance type.
struct Scope {
    text: String,
    /// `import` or `export`.
    verb: &'static str,
    resources: Vec<String>,
}

impl Generator {
    fn run(seed: u64, changed: Option<usize>) -> (String, usize) {
        let mut generator = Generator { seed, changed, count: 0 };
        let mut scope = Scope { text: String::new(), verb: "import", resources: Vec::new() };
        generator.item(&mut scope, "x", 2);
        // A component that defines nothing can still export what it imports.
        let instance = generator.instance("y", 0);
        scope.text += &format!(r#"(import "y" (instance $y {instance}))"#);
        for name in generator.names("exports") {
            scope.text += &format!(r#"(export "{name}" (instance $y))"#);
        }
        (format!("(component\n{})", scope.text), generator.count)
    }

    fn pick(&mut self, place: impl Hash, bound: usize) -> usize {
        self.count += 1;
        let shift = usize::from(self.changed == Some(self.count - 1));
        (hash((self.seed, place)) + shift) % bound
    }

    /// Some of `a`, `b` and `c`, in some order.
    fn names(&mut self, at: &str) -> &'static [&'static str] {
        let lists: [&[&str]; 5] = [&["a"], &["a", "b"], &["b", "a"], &["b", "a", "c"], &["b"]];
        lists[self.pick((at, "names"), lists.len())]
    }

    fn items(&mut self, scope: &mut Scope, at: &str, depth: u32) {
        for name in self.names(at) {
            self.item(scope, &format!("{at}{name}"), depth);
        }
    }

    fn instance(&mut self, at: &str, depth: u32) -> String {
        let mut scope = Scope { text: String::new(), verb: "export", resources: Vec::new() };
        self.items(&mut scope, at, depth);
        scope.text
    }

    fn component(&mut self, at: &str, depth: u32) -> String {
        let mut scope = Scope { text: String::new(), verb: "import", resources: Vec::new() };
        self.items(&mut scope, &format!("{at}i"), depth);
        scope.verb = "export";
        self.items(&mut scope, &format!("{at}e"), depth);
        scope.text
    }

    fn item(&mut self, scope: &mut Scope, at: &str, depth: u32) {
        let mut name = at.to_owned();
        let kinds = [0..7, 0..11, 5..11][depth as usize].clone();
        let item = match kinds.start + self.pick((at, "kind"), kinds.len()) {
            0 | 1 => {
                let bound = match scope.resources.first() {
                    Some(first) if self.pick((at, "alias"), 3) == 0 => format!("(eq ${first})"),
                    _ => "(sub resource)".to_owned(),
                };
                scope.resources.push(at.to_owned());
                format!("(type ${at} {bound})")
            }
            2..=4 => {
                let mut parts = ["", "", "", "async"][self.pick((at, "async"), 4)].to_owned();
                for name in self.names(at) {
                    let ty = self.value(scope, &format!("{at}{name}"), 1);
                    parts += &format!(r#" (param "{name}" {ty})"#);
                }
                if self.pick((at, "result"), 3) > 0 {
                    parts += &format!(" (result {})", self.value(scope, &format!("{at}r"), 2));
                }
                format!("(func {parts})")
            }
            5 => {
                let ty = self.value(scope, &format!("{at}t"), 1);
                match ty.starts_with('$') {
                    // The outermost component would have to consume a value.
                    true if depth < 2 && self.pick((at, "value"), 2) == 0 => {
                        format!("(value (type {ty}))")
                    }
                    true => format!("(type (eq {ty}))"),
                    false => {
                        scope.text += &format!("(type ${at} {ty})");
                        format!("(type (eq ${at}))")
                    }
                }
            }
            6 => {
                let [import, export] = ["import", "export"]
                    .map(|side| CORE_ITEMS[self.pick((at, side), CORE_ITEMS.len())]);
                let field = self.names(at)[0];
                format!(
                    r#"(core module {CORE_TYPES} (import "m" "{field}" {import}) (export "e" {export}))"#
                )
            }
            7 | 8 => {
                let version = ["1.0.0", "1.1.0", "2.0.0"][self.pick((at, "version"), 3)];
                name = format!("p:q/{at}@{version}");
                format!("(instance {})", self.instance(at, depth - 1))
            }
            9 => format!("(component {})", self.component(at, depth - 1)),
            _ => {
                scope.text += &format!("(type ${at} (component {}))", self.component(at, 0));
                format!("(type (eq ${at}))")
            }
        };
        scope.text += &format!("({} \"{name}\" {item})\n", scope.verb);
    }

    /// A primitive, or the index of a type that it declares.
    fn value(&mut self, scope: &mut Scope, at: &str, depth: u32) -> String {
        let kind = if depth == 0 { 0 } else { self.pick((at, "form"), 14) };
        let mut part =
            |this: &mut Self, name: &str| this.value(scope, &format!("{at}{name}"), depth - 1);
        let mut each = |this: &mut Self, template: &str| -> String {
            let member = |name: &&str| match template.contains('T') {
                true => template.replace('N', name).replace('T', &part(this, name)),
                false => template.replace('N', name),
            };
            ["a", "b", "c"][..1 + hash(at) % 2].iter().map(member).collect()
        };
        let definition = match kind {
            3 => format!("(record {})", each(self, r#"(field "N" T)"#)),
            4 => format!("(tuple {})", each(self, " T")),
            5 => format!("(variant (case \"z\") {})", each(self, r#"(case "N" T)"#)),
            6 => format!("(enum \"{}\")", self.names(at).join("\" \"")),
            7 => format!("(flags \"{}\")", self.names(at).join("\" \"")),
            8 => {
                let fields = self.names(at).iter().map(|name| format!(r#"(field "{name}" bool)"#));
                format!("(record {})", fields.collect::<String>())
            }
            9 => format!("(option {})", part(self, "a")),
            10 => format!("(result {} (error {}))", part(self, "a"), part(self, "b")),
            11 => format!("(list {})", part(self, "a")),
            12 | 13 if !scope.resources.is_empty() => {
                format!("(own ${})", scope.resources[self.pick((at, "own"), scope.resources.len())])
            }
            _ => {
                let all = ["u8", "u16", "s32", "s64", "u64", "f32", "f64", "string", "char"];
                return all[self.pick((at, "primitive"), all.len())].to_owned();
            }
        };
        let suffix = ["", "", "", "-renamed"][self.pick((at, "name"), 4)];
        scope.text += &format!(
            "(type $def-{at} {definition}) ({} \"t-{at}{suffix}\" (type $t-{at} (eq $def-{at})))\n",
            scope.verb
        );
        format!("$t-{at}")
    }
}
