use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{Algebra, Declaration, Term, TooLarge};

type Written = Term<usize>;

fn named(index: usize) -> Written {
    Term::Named(index)
}

fn algebra(roles: &[(&str, Option<Written>)]) -> Algebra {
    let declare = |(path, dominated): &(&str, Option<Written>)| Declaration {
        path: (*path).to_owned(),
        dominated: dominated.clone(),
    };
    Algebra::new(roles.iter().map(declare).collect()).unwrap()
}

fn office() -> Algebra {
    let admin = Some(named(0).meet(named(1)));
    let root = Some(named(3).amplify());
    algebra(&[("Alice", None), ("Bob", None), ("Debug", None), ("Admin", admin), ("Root", root)])
}

#[test]
fn domination_follows_the_axioms_and_nothing_else() {
    let office = office();
    let dominates = |a, b| office.parse(a).unwrap().dominates(&office.parse(b).unwrap());
    for (greater, lesser) in [
        ("Admin", "Alice meet Bob"),
        ("Alice", "Alice ⊓ Bob"),
        ("amplify(Alice)", "Alice"),
        ("amplify(amplify(Alice))", "amplify(Alice)"),
        ("amplify(Admin)", "amplify(Alice) meet amplify(Bob)"),
        ("Root", "Admin"),
        ("Alice meet Bob", "0"),
        ("1", "!Debug"),
    ] {
        assert!(dominates(greater, lesser), "{greater} >= {lesser}");
        assert!(!dominates(lesser, greater), "not {lesser} >= {greater}");
    }
    assert!(!dominates("Admin", "Alice") && !dominates("!Debug", "Alice"));
}

#[test]
fn circular_axioms_make_roles_equal() {
    let ring = algebra(&[("A", Some(named(1))), ("B", Some(named(2))), ("C", Some(named(0)))]);
    assert_eq!(ring.parse("A"), ring.parse("C"));
    assert!(algebra(&[("A", Some(named(0).complement()))]).parse("A").unwrap().is_one());
}

#[test]
fn roles_print_simplified() {
    let office = office();
    for (written, shown) in [
        ("Admin join (Alice meet Bob) join 0", "Admin"),
        ("Admin meet Alice meet Bob", "Alice meet Bob"),
        ("Admin meet (Alice meet Bob) meet 0", "0"),
        ("Debug join !Debug", "1"),
        ("Debug join Alice join Debug", "Alice join Debug"),
        ("(Alice join Debug) meet !Debug", "Alice meet !Debug"),
        ("Alice join amplify(Alice join Bob)", "amplify(Alice) join amplify(Bob)"),
        ("Debug meet Alice join Debug meet Bob", "(Alice join Bob) meet Debug"),
        ("Root join Admin", "Root"),
        ("!(Admin join Alice meet Bob)", "!Admin"),
    ] {
        assert_eq!(office.show(&office.parse(written).unwrap(), &[]), shown);
    }
}

#[test]
fn a_parameter_may_stand_for_any_role() {
    let office = office();
    let (alice, parameter) = (office.parse("Alice").unwrap(), office.role(&named(6)).unwrap());
    let rest = alice.without(&parameter).unwrap();
    assert_eq!(office.show(&rest, &["T", "R"]), "Alice meet !R");
    assert!(office.is_never_zero(&alice) && !office.is_never_zero(&rest));
}

#[test]
fn a_wrong_role_is_explained() {
    let staff = algebra(&[("Guest", None), ("a::Admin", None), ("b::Admin", None)]);
    assert_eq!(staff.show(&staff.parse("b::Admin").unwrap(), &[]), "b::Admin");
    for (text, error) in [
        ("", "expected a role at the end"),
        ("Guest Guest", "expected `join` or `meet`, found `Guest`"),
        ("(Guest", "expected `)` at the end"),
        ("Admin", "`Admin` could be any of `a::Admin`, `b::Admin`"),
        ("Ada", "there is no role `Ada`; the program declares `Guest`, `a::Admin`, `b::Admin`"),
        ("amplify(!Guest)", "`amplify` takes a role without `!`"),
        ("amplify(amplify(amplify(amplify(Guest))))", "this role is too large"),
        (&"(".repeat(100_000), "this role is too large"),
    ] {
        assert_eq!(staff.parse(text), Err(error.to_owned()));
    }
}

#[test]
fn an_exponential_role_is_refused() {
    let pairs = (0..20).map(|it| named(it).meet(named(it + 20))).reduce(Term::join).unwrap();
    assert_eq!(algebra(&vec![("R", None); 40]).role(&pairs), Err(TooLarge));
}

const NAMES: [&str; 4] = ["A", "B", "C", "D"];

fn terms() -> impl Strategy<Value = Written> {
    let leaves =
        prop_oneof![1 => Just(Term::Zero), 1 => Just(Term::One), 12 => (0..4usize).prop_map(named)];
    leaves.prop_recursive(3, 12, 2, |inner| {
        prop_oneof![
            (inner.clone(), inner.clone()).prop_map(|(a, b)| a.join(b)),
            (inner.clone(), inner.clone()).prop_map(|(a, b)| a.meet(b)),
            inner.prop_map(Term::complement),
        ]
    })
}

/// Whether a permission that is in the roles of `members` is in `term`.
fn has(term: &Written, members: u32) -> bool {
    match term {
        Term::Zero => false,
        Term::One => true,
        Term::Named(name) => members >> name & 1 == 1,
        Term::Not(inner) => !has(inner, members),
        Term::Join(a, b) => has(a, members) || has(b, members),
        Term::Meet(a, b) => has(a, members) && has(b, members),
        Term::Amplify(_) => unreachable!("`terms` makes none"),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(7), ..Default::default() })]

    #[test]
    fn the_algebra_agrees_with_truth_tables(
        axioms in prop::array::uniform4(prop::option::weighted(0.4, terms())),
        a in terms(),
        b in terms(),
    ) {
        let algebra = algebra(&NAMES.into_iter().zip(axioms.clone()).collect::<Vec<_>>());
        let obeys = |&members: &u32| (0..4).all(|role| {
            has(&named(role), members) || !axioms[role].as_ref().is_some_and(|it| has(it, members))
        });
        let expected = (0..16).filter(obeys).all(|members| has(&a, members) || !has(&b, members));
        let role = |term: &Written| algebra.role(term).unwrap();
        prop_assert_eq!(role(&a).dominates(&role(&b)), expected);
        prop_assert_eq!(role(&a.clone().join(b.clone())) == role(&a), expected);

        let (own, amplified) = (role(&a), role(&a.clone().amplify()));
        prop_assert!(amplified.dominates(&own));
        if expected && !b.has_complement() {
            prop_assert!(amplified.dominates(&role(&b.clone().amplify())));
        }
        let mixed = amplified.without(&role(&b)).unwrap();
        for role in [own, mixed] {
            prop_assert_eq!(algebra.parse(&algebra.show(&role, &[])), Ok(role));
        }
    }
}
