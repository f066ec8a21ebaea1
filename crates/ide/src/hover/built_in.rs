//! Documentation of the names that have no declaration to carry it.

use teras_syntax::{SyntaxKind, SyntaxToken};

use super::Hover;
use crate::source::Span;

pub(super) fn is_level(name: &str) -> bool {
    matches!(name, "Public" | "Internal" | "Session" | "User" | "Product" | "System")
}

pub(super) fn explain_name(name: &str) -> Option<&'static str> {
    Some(match name {
        _ if is_level(name) => {
            "A level. Data may flow only upwards in `Public`, `Internal`, `Session`, `User`, \
             `Product<P>`, `System`, and every output is `Public`."
        }
        "Labeled" => {
            "A value that only its level and those above may learn. It works like the plain \
             value, and what is computed from it is labeled too. `declassify!` lowers it."
        }
        "Tainted" => {
            "A value from outside the program. What is computed from it is tainted too, and none \
             of it reaches an output or a sink before `sanitize!`."
        }
        "Combined" => "The union of two sets of taint sources.",
        "IO" => "The effect of reading input or writing output.",
        "Blocking" => "The effect of waiting for another thread, or for time to pass.",
        "SessionOp" => "The effect of taking a step on a channel.",
        "Write" => "The effect of writing shared state, such as a `Cell` or a static.",
        "Declassify" => "The effect of lowering a level with `declassify!`.",
        "Sanitize" => "The effect of running a sanitizer with `sanitize!`.",
        _ => return None,
    })
}

/// Adds the meaning of a security macro to the hover on its name.
pub(super) fn explain_macro(
    token: &SyntaxToken,
    word: Span,
    found: Option<Hover>,
) -> Option<Hover> {
    let is_macro = token.next_token().is_some_and(|next| next.kind() == SyntaxKind::Bang);
    let docs = match token.text() {
        "declassify" if is_macro => {
            "`declassify!(value, Level, \"reason\")` lowers the value's level, on purpose and on \
             record. It does not lower the level of the branch in which it stands."
        }
        "sanitize" if is_macro => {
            "`sanitize!<Z>(value)` runs the sanitizer `Z` and removes the value's taint. It keeps \
             the level, and panics if `Z` refuses the value."
        }
        "require_sanitized" if is_macro => {
            "`require_sanitized!<Z>(value)` checks that the value has the guarantees of `Z`, and \
             gives it back with its own type. Nothing runs."
        }
        "with_proof" if is_macro => {
            "`with_proof!<Z>(sanitized, |value, proof| …)` opens a `Sanitized` into its plain value \
             and a `SanitizationProof<Z, _>`."
        }
        "try_sanitize" if is_macro => {
            "`try_sanitize!<Z>(value)` runs the sanitizer `Z` and removes the value's taint. It \
             keeps the level, and gives an `Err` if `Z` refuses the value."
        }
        "connect" if is_macro => {
            "`connect!<S, L>(address)` opens a `Chan<S, L>` over TCP. With an identity and a list \
             of trusted keys after the address, it opens a `SecureSession<S, L>` over TLS."
        }
        "accept" if is_macro => {
            "`accept!<S, L>(listener)` waits for a peer that follows `S`, and gives a \
             `Chan<Dual<S>, L>`. With an identity and a list of trusted keys after the listener, \
             it gives a `SecureSession` over TLS."
        }
        "guard" if is_macro => {
            "`guard!<R>(value)` evaluates the value and wraps it in a `Guarded`, which only `check!` \
             opens. A closure written here may raise the context to what `R` can amplify."
        }
        "check" if is_macro => {
            "`check!(guarded)` gives the value if the role context dominates its guard, and panics \
             if not. `check!(&guarded)` lends it."
        }
        "with_role" if is_macro => {
            "`with_role!<R>(e)` runs `e` with `R` joined to the role context."
        }
        "limit_role" if is_macro => {
            "`limit_role!<R>(e)` runs `e` with the role context met with `R`."
        }
        "as_role" if is_macro => "`as_role!<R>(e)` runs `e` in exactly the role `R`.",
        _ => return found,
    };
    let hover = found.unwrap_or_else(|| Hover::new(word, format!("{}!", token.text())));
    Some(Hover { docs: Some(docs.to_owned()), ..hover })
}
