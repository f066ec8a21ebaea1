use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn param(index: u32) -> Level {
    Level::Param(Param { index, name: Interned::new(format!("L{index}").into()) })
}

fn join(a: Level, b: Level) -> Level {
    Level::Join(Interned::new([a, b]))
}

fn meet(a: Level, b: Level) -> Level {
    Level::Meet(Interned::new([a, b]))
}

#[test]
fn join_and_meet_are_the_least_and_greatest_bounds() {
    let order = Order::default();
    for a in CONCRETE_LEVELS {
        for b in CONCRETE_LEVELS {
            for c in CONCRETE_LEVELS {
                let above_both = order.is_below(a, c) && order.is_below(b, c);
                assert_eq!(order.is_below(order.join(a, b), c), above_both);
                let below_both = order.is_below(c, a) && order.is_below(c, b);
                assert_eq!(order.is_below(c, order.meet(a, b)), below_both);
            }
        }
    }
}

#[test]
fn meet_does_not_distribute_over_join() {
    let (a, b, c) = (param(0), param(1), param(2));
    let (factored, spread) = (meet(a, join(b, c)), join(meet(a, b), meet(a, c)));
    assert!(Order::default().is_below(spread, factored));
    assert!(!Order::default().is_below(factored, spread));
}

#[test]
fn the_modular_law_holds_though_no_structural_rule_gives_it() {
    let (a, b, c) = (param(0), param(1), param(2));
    let order = Order { assumed: vec![(a, c)], ..Order::default() };
    assert!(order.is_below(meet(join(a, b), c), join(a, meet(b, c))));
}

#[test]
fn assumptions_chain_through_many_parameters() {
    let order =
        Order { assumed: (0..9).map(|n| (param(n), param(n + 1))).collect(), ..Order::default() };
    assert!(order.is_below(param(0), param(9)));
    assert!(!order.is_below(param(9), param(0)));
}

fn any_level(params: u32) -> impl Strategy<Value = Level> {
    let leaf = prop_oneof![
        1 => proptest::sample::select(CONCRETE_LEVELS.to_vec()),
        3 => (0..params).prop_map(param),
    ];
    leaf.prop_recursive(3, 8, 2, |inner| {
        let pair = (inner.clone(), inner, any::<bool>());
        pair.prop_map(|(a, b, is_join)| if is_join { join(a, b) } else { meet(a, b) })
    })
}

fn is_same(order: &Order, a: Level, b: Level) -> bool {
    order.is_below(a, b) && order.is_below(b, a)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_lattice_laws_hold(a in any_level(4), b in any_level(4), c in any_level(4)) {
        let order = Order::default();
        for (one, other) in [(join as fn(_, _) -> _, meet as fn(_, _) -> _), (meet, join)] {
            prop_assert!(is_same(&order, one(a, b), one(b, a)));
            prop_assert!(is_same(&order, one(one(a, b), c), one(a, one(b, c))));
            prop_assert!(is_same(&order, one(a, a), a));
            prop_assert!(is_same(&order, one(a, other(a, b)), a));
        }
        prop_assert!(is_same(&order, join(a, Level::Public), a));
        prop_assert!(is_same(&order, meet(a, Level::System), a));
        prop_assert!(is_same(&order, order.join(a, b), join(a, b)));
        prop_assert!(is_same(&order, order.meet(a, b), meet(a, b)));
        prop_assert_eq!(order.is_below(a, b), is_same(&order, join(a, b), b));
    }

    #[test]
    fn the_order_is_that_of_every_choice_of_levels(
        goal in (any_level(3), any_level(3)),
        assumed in proptest::collection::vec((any_level(3), any_level(3)), 0..3),
    ) {
        let choices = (0..1000).map(|n: usize| [n % 10, n / 10 % 10, n / 100]);
        let holds = |(a, b), choice: [usize; 3]| {
            let value = |param: Param| Some(CONCRETE_LEVELS[choice[param.index as usize]]);
            is_below_concrete(evaluate(a, &value).unwrap(), evaluate(b, &value).unwrap())
        };
        let allowed: Vec<_> =
            choices.filter(|choice| assumed.iter().all(|pair| holds(*pair, *choice))).collect();
        // No caller can meet assumptions that contradict each other.
        prop_assume!(!allowed.is_empty());
        let expected = allowed.into_iter().all(|choice| holds(goal, choice));
        prop_assert_eq!(Order { assumed, ..Order::default() }.is_below(goal.0, goal.1), expected);
    }
}
