//! Paths through the graph, and through calls, told in the user's own names.

mod calls;
mod chain;
mod names;

pub use self::calls::{Noise, noise_steps, noise_verb};
pub use self::chain::{Chain, chain_to_use, chain_to_value, why_against_the_data};
pub use self::names::{
    atom_name, binding_name, callee_name, channel_of_place, declared_site, describe_place,
    desugaring, expression, expression_text, is_users_expression, written_place_text,
};
