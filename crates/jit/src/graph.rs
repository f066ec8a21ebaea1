//! The order of a walk over the call graph.

use crate::ir::FunctionId;

/// All that `roots` reach, each function after those that it uses, cycles apart.
pub fn callees_first(
    count: usize,
    roots: impl IntoIterator<Item = FunctionId>,
    uses: impl Fn(FunctionId) -> Vec<FunctionId>,
) -> Vec<FunctionId> {
    let mut is_seen = vec![false; count];
    let mut order = Vec::new();
    let mut path = vec![(None, roots.into_iter().collect::<Vec<_>>().into_iter())];
    while let Some((function, rest)) = path.last_mut() {
        match rest.next() {
            Some(next) if std::mem::replace(&mut is_seen[next.index()], true) => {}
            Some(next) => path.push((Some(next), uses(next).into_iter())),
            None => {
                order.extend(*function);
                path.pop();
            }
        }
    }
    order
}
