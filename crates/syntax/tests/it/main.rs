mod derives;
mod errors;
mod format_strings;
mod literals;
mod properties;
mod trees;
mod typos;

const GRAMMAR: &str = include_str!("../programs/grammar.teras");
const LEDGER: &str = include_str!("../programs/ledger.teras");
