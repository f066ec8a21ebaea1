//! Each thread's role context, and the checks against it.
//!
//! A future can wait inside a modifier, and then be polled in another context. So a context is kept
//! as that of the innermost poll, with what has been done to it since.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashSet};
use std::hash::Hash;
use std::ptr;
use std::sync::{Arc, LazyLock, Mutex};

use teras_roles::{Algebra, Modifier, Role, TooLarge};

use crate::process::{self, Ending, lock};
use crate::threads;

/// `None` is the role `0`.
type Held = Option<&'static Role>;

/// `None` is the role `0`, unchanged.
pub type Context = Option<&'static State>;

#[derive(PartialEq, Eq, Hash)]
pub struct State {
    base: Held,
    change: Option<Modifier>,
    /// The change, applied to the base.
    role: Held,
}

/// The operand of a check. Like generated code, it is never freed.
pub struct Demand {
    pub role: Role,
    pub algebra: Arc<Algebra>,
}

/// By the addresses of two operands.
type Known<T> = RefCell<BTreeMap<(usize, usize), T>>;

type Pool<T> = LazyLock<Mutex<HashSet<&'static T>>>;

thread_local! {
    static CONTEXT: Cell<Context> = const { Cell::new(None) };
    static PASSED: Known<()> = const { RefCell::new(BTreeMap::new()) };
    static MODIFIED: Known<Context> = const { RefCell::new(BTreeMap::new()) };
    static REBASED: Known<Context> = const { RefCell::new(BTreeMap::new()) };
}

/// Equal values get one address, so a program makes only so many.
fn intern<T: Eq + Hash>(pool: &Pool<T>, value: T) -> &'static T {
    let mut pool = lock(pool);
    let known = pool.get(&value).copied();
    let value = known.unwrap_or_else(|| Box::leak(Box::new(value)));
    pool.insert(value);
    value
}

fn address<T>(value: Option<&T>) -> usize {
    value.map_or(0, |value| ptr::from_ref(value).addr())
}

fn held(role: Role) -> Held {
    static ROLES: Pool<Role> = LazyLock::new(Mutex::default);
    (!role.is_zero()).then(|| intern(&ROLES, role))
}

fn fitting<T>(result: Result<T, TooLarge>) -> T {
    result.unwrap_or_else(|TooLarge| {
        let message = "the role context has grown too large".to_owned();
        process::end(Ending::Fault { message, frames: Vec::new() })
    })
}

fn state(base: Held, change: Option<Modifier>) -> Context {
    static STATES: Pool<State> = LazyLock::new(Mutex::default);
    let role = match (&change, base) {
        (None, _) => base,
        (Some(change), None) => held(change.adds.clone()),
        (Some(change), Some(base)) => held(fitting(change.apply(base))),
    };
    Some(intern(&STATES, State { base, change, role }))
}

pub fn starting_context(role: Role) -> Context {
    state(held(role), None)
}

pub extern "C" fn context() -> Context {
    CONTEXT.get()
}

pub extern "C" fn set_context(context: Context) {
    CONTEXT.set(context);
}

/// Gives the earlier context, for `end_modifier`.
pub extern "C" fn modify(modifier: &'static Modifier) -> Context {
    let earlier = context();
    let apply = || {
        let change = earlier.and_then(|it| it.change.as_ref());
        let change = change.map_or(Ok(modifier.clone()), |change| change.then(modifier));
        state(earlier.and_then(|it| it.base), Some(fitting(change)))
    };
    let key = (address(earlier), address(Some(modifier)));
    set_context(MODIFIED.with_borrow_mut(|known| *known.entry(key).or_insert_with(apply)));
    earlier
}

pub extern "C" fn end_modifier(earlier: Context) {
    rebase(context().and_then(|it| it.base), earlier);
}

/// Starts a poll of a future that waited in the context `own`, or is new.
pub extern "C" fn start_poll(own: Context) {
    rebase(context().and_then(|it| it.role), own);
}

/// Makes the context `base` with the changes of `own`.
fn rebase(base: Held, own: Context) {
    if address(base) == address(own.and_then(|it| it.base)) {
        return set_context(own);
    }
    let apply = || state(base, own.and_then(|it| it.change.clone()));
    let key = (address(base), address(own));
    set_context(REBASED.with_borrow_mut(|known| *known.entry(key).or_insert_with(apply)));
}

/// Labeled data can choose a context, so a role error is an ordinary panic, whose message is
/// withheld under such data.
pub extern "C" fn demand(demand: &'static Demand, frame: usize) {
    let role = context().and_then(|it| it.role);
    let key = (address(role), address(Some(demand)));
    if PASSED.with_borrow(|passed| passed.contains_key(&key)) {
        return;
    }
    let role = role.cloned().unwrap_or_else(|| demand.algebra.zero());
    if !role.dominates(&demand.role) {
        let [needed, held] = [&demand.role, &role].map(|role| demand.algebra.show(role, &[]));
        let message =
            format!("role error: the guard needs `{needed}`, but the context is `{held}`");
        process::end(Ending::Panic { message, frames: threads::history(frame) })
    }
    PASSED.with_borrow_mut(|passed| passed.insert(key, ()));
}
